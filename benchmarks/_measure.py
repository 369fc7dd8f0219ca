"""Running a process as a new user would, and measuring it."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

_INHERITED_LIMITS = (
    "STSSM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "XLA_FLAGS",
)


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    peak_mb: float


def cores() -> int:
    return len(os.sched_getaffinity(0))


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    packages = ", ".join(f"{name} {version(name)}" for name in ("stssm", "jax", "scipy"))
    return (
        f"{cores()} cores of {names[0] if names else platform.machine()}, load {os.getloadavg()[0]:.1f}; "
        f"Python {platform.python_version()}, {packages}"
    )


def run_cold(command: list[Any], **settings: Any) -> Cost:
    """Run with empty caches and no limit on threads, apart from the environment variables in `settings`."""
    with tempfile.TemporaryDirectory() as cache:
        environment = {
            name: value
            for name, value in os.environ.items()
            if name not in _INHERITED_LIMITS and not name.startswith(("JAX_", "STSSM_CACHE"))
        }
        environment |= {"XDG_CACHE_HOME": cache} | {name: str(value) for name, value in settings.items()}
        began = time.perf_counter()
        with subprocess.Popen(list(map(str, command)), env=environment, stdout=sys.stderr) as process:
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        seconds = time.perf_counter() - began
    if process.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed with status {process.returncode}.")
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def run_command_line(case: Path, out: Path, *options: str, **settings: Any) -> tuple[Cost, dict[str, Any]]:
    """The whole `stssm fit` process, and its summary."""
    program = Path(sys.executable).with_name("stssm")
    cost = run_cold([program, "fit", case / "model.toml", "--out", out, *options], **settings)
    return cost, json.loads((out / "summary.json").read_text())


def run_timed_fit(case: Path, *options: Any) -> dict[str, Any]:
    """What `_timed_fit.py` finds, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "result.json"
        run_cold([sys.executable, Path(__file__).with_name("_timed_fit.py"), case, result, *options])
        return json.loads(result.read_text())


def print_table(head: list[str], rows: list[list[str]]) -> None:
    for row in (head, ["---"] * len(head), *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)
