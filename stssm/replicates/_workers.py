"""Running jobs on local processes or a Dask cluster. Each yields records in the order they finish."""

import multiprocessing
import os
import pickle
import signal
import sys
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.connection import wait
from typing import Any

from stssm._base.errors import InputError
from stssm._base.machine import thread_count
from stssm.replicates._replicate import Job, Record

_ATTEMPTS = 3
_MOST_ON_WINDOWS = 61  # before Python 3.13, `wait` takes at most 63 handles there
_BYTES_PER_WORKER = 1.2e9
_THREAD_SETTINGS = (
    "STSSM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "PJRT_NPROC",
)
_ONE_XLA_THREAD = "--xla_cpu_multi_thread_eigen=false"
_CANNOT_START = (
    "A worker process could not start or could not import the task. Define the task at the top level of a "
    'module, and start the study under `if __name__ == "__main__":`. In a notebook, use workers=0.'
)


def default_workers() -> int:
    """One a core, as far as memory allows."""
    import psutil

    return max(1, min(thread_count(), int(psutil.virtual_memory().available / _BYTES_PER_WORKER)))


def run_locally(jobs: Sequence[Job], count: int) -> Generator[Record, None, None]:
    """Run jobs on workers that live to the end, so that each compiles once. One that dies is replaced."""
    count = min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
    waiting, deaths = deque(jobs), Counter[Job]()
    busy: dict[Any, _Worker] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                worker = _Worker()
                busy[worker.connection] = worker
                worker.give(waiting.popleft())
            for connection in wait(list(busy)):
                worker = busy[connection]
                job = worker.job
                try:
                    record = worker.receive()
                except (EOFError, OSError):
                    busy.pop(connection).stop()
                    deaths[job] += 1
                    if deaths[job] < _ATTEMPTS:
                        waiting.appendleft(job)
                    elif worker.started:
                        yield job.crashed()
                    else:
                        raise InputError(_CANNOT_START) from None
                    continue
                if record is not None:
                    yield record
                    if waiting:
                        worker.give(waiting.popleft())
                    else:
                        busy.pop(connection).stop()
    finally:
        for worker in busy.values():
            worker.stop()


def run_on_cluster(
    jobs: Sequence[Job], address: str, say: Callable[[str], None]
) -> Generator[Record, None, None]:
    """Run jobs on Dask, which hands a dead worker's jobs to the others. Results come back to be saved."""
    try:
        import distributed
    except ImportError:
        raise InputError("A scheduler needs Dask. Install the extra: pip install '.[dask]'.") from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that `dask scheduler` "
            "printed, such as tcp://HOST:8786."
        ) from None
    with client:
        if not client.nthreads():
            say(f"Waiting for workers to join {address}")
        futures = {
            client.submit(_run_on_one_thread, job, pure=False, priority=-place): job
            for place, job in enumerate(jobs)
        }
        for future in distributed.as_completed(list(futures), loop=client.loop):
            job = futures.pop(future)
            try:
                yield future.result()
            except distributed.KilledWorker:
                yield job.crashed()
            except Exception as error:
                raise InputError(
                    f"The cluster at {address} could not run a replicate ({type(error).__name__}: {error}). "
                    "Check that the scheduler is alive and that it and the workers can import the task and "
                    "the same stssm, then run the study again: it resumes."
                ) from error
            future.release()


class _Worker:
    """A spawned process, since JAX must not be forked. It ends when its pipe closes."""

    job: Job

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self.started = False
        with _inherited(_one_thread_environment()):
            self.process.start()
        theirs.close()

    def give(self, job: Job) -> None:
        self.job = job
        try:
            self.connection.send(job)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(f"{_CANNOT_START} ({error})") from None
        except OSError:
            pass  # It has died; the next `receive` says so.

    def receive(self) -> Record | None:
        """The worker's record, or None when it only confirms that it has understood its job."""
        message = self.connection.recv()
        self.started = True
        return message

    def stop(self) -> None:
        self.connection.close()
        self.process.terminate()
        self.process.join()


def _serve(connection: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which stops its workers.
    try:
        while True:
            job = connection.recv()
            connection.send(None)
            connection.send(job.run())
    except (EOFError, OSError):
        sys.exit(0)


def _run_on_one_thread(job: Job) -> Record:
    from threadpoolctl import threadpool_limits

    os.environ.update(_one_thread_environment())
    threadpool_limits(1)
    return job.run()


def _one_thread_environment() -> dict[str, str]:
    flags = os.environ.get("XLA_FLAGS", "")
    if _ONE_XLA_THREAD not in flags:
        flags = f"{_ONE_XLA_THREAD} {flags}".strip()
    return dict.fromkeys(_THREAD_SETTINGS, "1") | {"XLA_FLAGS": flags}


@contextmanager
def _inherited(settings: dict[str, str]) -> Iterator[None]:
    """Set the environment that a child is born with, since thread caps are read when a library loads."""
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
