"""The optimiser's last step on disk, so that an interrupted fit need not start over."""

import hashlib
import os
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from stssm._base.errors import StssmWarning
from stssm._base.files import atomic_path
from stssm._base.threads import numerics
from stssm.laplace._search.joint import Joint


class Checkpoint:
    """The named arrays of a search's `state`, mirrored in the file `path` if there is one.

    A file that is damaged, or from other data or another model, is passed over. The file stays when the
    search ends: whoever keeps the results removes it.
    """

    def __init__(self, path: str | os.PathLike[str] | None, joint: Joint) -> None:
        self.state: dict[str, Any] = {}
        self._path, self._has_warned = path, False
        if path is None:
            return
        layout = joint.layout
        with numerics():
            value = joint.value_and_gradient(layout.start)[0]
        model = f"{list(layout.index)} {layout.n_random} {layout.n_free} {value:.9e}"
        self._model = hashlib.sha256(model.encode() + layout.start.tobytes()).hexdigest()
        damaged = (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile)
        with suppress(*damaged), Path(path).open("rb") as file, np.load(file) as stored:
            if stored["model"] == self._model:
                self.state = dict(stored)

    def save(self, state: dict[str, Any]) -> None:
        """Add to the state. A file that cannot be written costs a warning, never the fit."""
        self.state |= state
        if self._path is None:
            return
        try:
            with atomic_path(self._path) as scratch, scratch.open("wb") as file:
                arrays: dict[str, Any] = self.state | {"model": self._model}
                np.savez(file, **arrays)
        except OSError as error:
            if not self._has_warned:
                message = f"The fit goes on, but may not resume if it is interrupted: {error}"
                warnings.warn(message, StssmWarning, stacklevel=2)
            self._has_warned = True
