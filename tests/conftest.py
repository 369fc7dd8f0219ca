import os
from pathlib import Path

import pytest

os.environ.setdefault("JAX_NUMPY_RANK_PROMOTION", "raise")
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("STSSM_THREADS", "1")  # the other workers have the other cores
# Compiled code is kept from run to run, but not in the user's own cache folder.
os.environ["STSSM_CACHE"] = str(Path(__file__).parents[1] / ".pytest_cache" / "compiled")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference answers and third-party data, which is not part of the project."""
    folder = os.environ.get("STSSM_SHARED")
    if not folder:
        pytest.skip("set STSSM_SHARED to the folder that holds reference/ and data/")
    return Path(folder)
