"""Tasks for the tests of the replicate runner, where worker processes can import them."""

import os
import time
from pathlib import Path


def draw(settings, replicate):
    if replicate.index == settings.get("raises_at"):
        raise FloatingPointError("overflow")
    if replicate.index == settings.get("dies_at"):
        os._exit(9)
    gate = os.environ.get("RUNNER_TEST_GATE")
    if gate and replicate.index == 2 and not Path(gate).exists():
        # Wait here to be killed; whoever runs this replicate next finds the file and goes on.
        Path(f"{gate}.{os.getpid()}").write_text(str(os.getpid()))
        os.replace(f"{gate}.{os.getpid()}", gate)
        time.sleep(120)
    return {
        "draws": replicate.rng().normal(size=3),
        "paired": replicate.rng("shared").normal(),
        "label": replicate.scenario,
        "process": os.getpid(),
        "threads": os.environ.get("STSSM_THREADS", "") + os.environ.get("OPENBLAS_NUM_THREADS", ""),
    }
