"""The optimiser's last step on disk, so that an interrupted fit need not start over."""

import hashlib
import os
import zipfile
from pathlib import Path

import numpy as np

from stssm._base.files import atomic_path
from stssm.laplace._layout import Layout

_FORMAT_VERSION = 1


class Checkpoint:
    """It only supplies starting values, so one that is damaged or from another model is passed over."""

    def __init__(self, path: str | os.PathLike[str], layout: Layout) -> None:
        self._path = Path(path)
        digest = hashlib.sha256(repr((list(layout.index), layout.n_random, layout.n_free)).encode())
        digest.update(layout.start.tobytes())
        self._model = digest.hexdigest()

    def load(self) -> tuple[np.ndarray, int] | None:
        try:
            with self._path.open("rb") as file, np.load(file) as stored:
                if stored["format_version"] == _FORMAT_VERSION and stored["model"] == self._model:
                    return stored["x"], int(stored["steps"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            pass
        return None

    def save(self, x: np.ndarray, steps: int) -> None:
        with atomic_path(self._path) as scratch, scratch.open("wb") as file:
            np.savez(file, format_version=_FORMAT_VERSION, model=self._model, x=x, steps=steps)

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)
