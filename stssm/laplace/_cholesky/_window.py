"""The two products that hold nearly all the flops, in a form that threads can share."""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

from stssm._base.threads import ThreadPool, part
from stssm.laplace._cholesky import _blas as blas
from stssm.laplace._cholesky._blas import Block, at

Panel = tuple[Block, Block]  # its rows in the main block, and its dense rows

_FLOPS_WORTH_SHARING = 2e7


class Window(NamedTuple):
    """The symmetric matrix W = [main, side'; side, corner] that lies to the lower right of a panel."""

    below: int  # rows of main
    dense: int  # rows of corner
    main: Block
    side: Block
    corner: Block

    def run(self, pool: ThreadPool, columns: int, product: Callable[[float, float], None]) -> None:
        if pool.size > 1 and columns * (self.below + self.dense) ** 2 > _FLOPS_WORTH_SHARING:
            pool.share(product)
        else:
            product(0.0, 1.0)

    def subtract_square(self, columns: int, panel: Panel, begin: float, end: float) -> None:
        """The share from `begin` to `end` of W -= panel panel'."""
        _subtract_square(self.below, columns, panel[0], self.main, begin, end)
        if self.dense:
            _subtract_square(self.dense, columns, panel[1], self.corner, begin, end)
            first, count = _share(self.below, begin, end)
            rows, side = at(panel[0], first, 0), at(self.side, 0, first)
            blas.gemm(b"NT", self.dense, count, columns, -1, panel[1], rows, 1, side)

    def negative_product(self, columns: int, panel: Panel, out: Panel, begin: float, end: float) -> None:
        """The share from `begin` to `end` of out = -W panel."""
        first, count = _share(self.below, begin, end)
        _negative_product(self.below, columns, self.main, panel[0], out[0], first, count)
        if self.dense:
            side, rows = at(self.side, 0, first), at(out[0], first, 0)
            blas.gemm(b"TN", count, columns, self.dense, -1, side, panel[1], 1, rows)
            first, count = _share(self.dense, begin, end)
            _negative_product(self.dense, columns, self.corner, panel[1], out[1], first, count)
            side, rows = at(self.side, first, 0), at(out[1], first, 0)
            blas.gemm(b"NN", count, columns, self.below, -1, side, panel[0], 1, rows)


def _share(length: int, begin: float, end: float) -> tuple[int, int]:
    rows = part(length, begin, end)
    return rows.start, rows.stop - rows.start


def _subtract_square(size: int, columns: int, panel: Block, target: Block, begin: float, end: float) -> None:
    first, count = _share(size, sqrt(begin), sqrt(end))  # rows that hold equal areas of the triangle
    rows = at(panel, first, 0)
    blas.subtract_syrk(count, columns, rows, at(target, first, first))
    if first:
        blas.gemm(b"NT", count, first, columns, -1, rows, panel, 1, at(target, first, 0))


def _negative_product(
    size: int, columns: int, symmetric: Block, panel: Block, out: Block, first: int, count: int
) -> None:
    stop, rows = first + count, at(out, first, 0)
    blas.negative_symm(count, columns, at(symmetric, first, first), at(panel, first, 0), rows)
    if count < size:
        blas.gemm(b"NN", count, columns, first, -1, at(symmetric, first, 0), panel, 1, rows)
        blas.gemm(
            b"TN", count, columns, size - stop, -1, at(symmetric, stop, first), at(panel, stop, 0), 1, rows
        )
