"""The numeric work: factoring, solving and inverting, level by level through a plan."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from operator import methodcaller

import numpy as np

from stssm.laplace._cholesky._front import FailedPivot
from stssm.laplace._cholesky._harvest import Harvest, RollingHarvest
from stssm.laplace._cholesky._interface import Analysis, Factor, NotPositiveDefinite
from stssm.laplace._cholesky._links import SPARE
from stssm.laplace._cholesky._plan import Plan, Step
from stssm.laplace._cholesky._team import Team, part

_RECYCLED_BYTES, _RECYCLED_ARRAYS = 2**28, 3
_FLOPS_WORTH_THREADS = 1e8


class BlockAnalysis(Analysis):
    """The back end that needs only NumPy and SciPy."""

    def __init__(self, plan: Plan, rows: np.ndarray, columns: np.ndarray) -> None:
        self.plan, self.addresses = plan, plan.locate(rows, columns)
        self.size, self.entries = plan.size, len(rows)
        self.flops, self.factor_bytes, self.method = plan.flops, 8 * plan.length, plan.method
        # Faulting in the pages of a fresh array takes a good part of the time of a small factorisation.
        self._spare: deque[np.ndarray] = deque(
            maxlen=min(_RECYCLED_ARRAYS, _RECYCLED_BYTES // self.factor_bytes)
        )

    def borrow(self) -> np.ndarray:
        """Storage for a factor, aligned to a cache line, with arbitrary contents."""
        with suppress(IndexError):
            return self._spare.pop()
        memory = np.empty(self.plan.length + 8)
        return memory[-memory.ctypes.data % 64 // 8 :][: self.plan.length]

    def give_back(self, storage: np.ndarray) -> None:
        self._spare.append(storage)

    def team(self, threads: int) -> Team:
        return Team(threads if self.flops > _FLOPS_WORTH_THREADS else 1)

    def _factor(self, values: Sequence[np.ndarray], shift: np.ndarray | None, threads: int) -> "BlockFactor":
        plan, storage = self.plan, self.borrow()
        completed = plan.size
        with self.team(threads) as team, np.errstate(all="ignore"):
            team.share(partial(_clear, storage))
            self._assemble(storage, values, shift)
            try:
                _eliminate(plan, storage, team)
            except FailedPivot as failure:
                (completed,) = failure.args
        diagonal = storage[plan.diagonal]
        finite = np.isfinite(diagonal)  # LAPACK lets NaN and infinity pass
        if completed < plan.size or not finite.all():
            self.give_back(storage)
            raise NotPositiveDefinite(int(plan.order[completed if finite.all() else finite.argmin()]))
        return BlockFactor(self, storage, 2 * float(np.log(diagonal).sum()), threads)

    def _assemble(self, storage: np.ndarray, values: Sequence[np.ndarray], shift: np.ndarray | None) -> None:
        start = 0
        for piece in values:
            np.add.at(storage, self.addresses[start : start + len(piece)], piece)
            start += len(piece)
        diagonal = 2 * storage[self.plan.diagonal]
        storage[self.plan.diagonal] = diagonal if shift is None else diagonal + shift[self.plan.order]


def _clear(storage: np.ndarray, begin: float, end: float) -> None:
    storage[part(len(storage), begin, end)].view(np.uint8).fill(0)  # bytes go through memset


def _rounds(level: list[Step], team: Team) -> Iterator[tuple[list[Step], Team, Team]]:
    """Yield (steps, the team to spread them over, the team within each), for steps in falling order of cost.

    A step too large to be balanced by the others gets the whole team to itself.
    """
    alone, remaining, first = Team(), sum(step.flops for step in level), 0
    while team.size > 1 and first < len(level) and level[first].flops > 1.25 * remaining / team.size:
        yield [level[first]], alone, team
        remaining -= level[first].flops
        first += 1
    yield level[first:], team, alone


def _eliminate(plan: Plan, storage: np.ndarray, team: Team) -> None:
    for level in plan.levels:
        for steps, across, within in _rounds(level, team):
            updates = across.map(methodcaller("factor", storage, within), steps)
            for step, update in zip(steps, updates, strict=True):
                step.pass_on(storage, update)


def _for_solving(level: list[Step], team: Team) -> Team:
    """A solve does so little in each step that only large ones are worth handing to another thread."""
    return team if len(level) > 1 and level[len(level) // 2].flops > _FLOPS_WORTH_THREADS else Team()


def _forward(plan: Plan, storage: np.ndarray, x: np.ndarray, team: Team) -> None:
    for level in plan.levels:
        updates = _for_solving(level, team).map(methodcaller("forward", storage, x), level)
        for step, update in zip(level, updates, strict=True):
            step.pass_forward(x, update)


def _backward(plan: Plan, storage: np.ndarray, x: np.ndarray, team: Team) -> None:
    for level in reversed(plan.levels):
        list(_for_solving(level, team).map(methodcaller("backward", storage, x), level))


class BlockFactor(Factor):
    def __init__(self, analysis: BlockAnalysis, storage: np.ndarray, logdet: float, threads: int) -> None:
        self._analysis, self._plan, self._kept = analysis, analysis.plan, [storage]
        self.size, self.logdet, self._threads = analysis.size, logdet, threads

    def __del__(self) -> None:
        if self._kept:
            self._analysis.give_back(self._kept.pop())

    @property
    def _storage(self) -> np.ndarray:
        if not self._kept:
            raise RuntimeError(
                "This factor was overwritten by its selected inverse. Factor the matrix again."
            )
        return self._kept[0]

    def _whiten(self, b: np.ndarray) -> np.ndarray:
        return self._sweep(b.take(self._plan.order, axis=0), _forward)

    def _colour(self, z: np.ndarray) -> np.ndarray:
        return self._sweep(z, _backward).take(self._plan.place, axis=0)

    def _solve(self, b: np.ndarray) -> np.ndarray:
        x = self._sweep(b.take(self._plan.order, axis=0), _forward, _backward)
        return x.take(self._plan.place, axis=0)

    def _sweep(
        self, b: np.ndarray, *sweeps: Callable[[Plan, np.ndarray, np.ndarray, Team], None]
    ) -> np.ndarray:
        x = np.empty((len(b) + 1, b.shape[1]))
        x[:-1], x[-1] = b, 0  # the padding of batches points at the extra row
        storage = self._storage
        with self._analysis.team(self._threads) as team, np.errstate(all="ignore"):
            for sweep in sweeps:
                sweep(self._plan, storage, x, team)
        return x[:-1]

    def selected_inverse(self, threads: int = 1, overwrite: bool = False) -> tuple[np.ndarray, np.ndarray]:
        analysis, storage = self._analysis, self._storage
        wanted = analysis.addresses, self._plan.diagonal
        if overwrite or analysis.factor_bytes <= _RECYCLED_BYTES or not RollingHarvest.AVAILABLE:
            harvest = Harvest(self._kept.pop() if overwrite else analysis.borrow(), *wanted)
        else:
            harvest = RollingHarvest(len(storage), *wanted)
        harvest.inverse[SPARE] = 0
        with analysis.team(threads) as team:
            for level in reversed(self._plan.levels):
                for steps, across, within in _rounds(level, team):
                    list(across.map(methodcaller("invert", storage, harvest, within), steps))
            harvest.finish(team)
        analysis.give_back(harvest.inverse)
        return harvest.entries, harvest.diagonal[self._plan.place]
