"""One large supernode, worked on in panels of columns by BLAS 3.

Entry (i, j) of the main block lies at offset + i + j * stride. For a band the stride is less than the number
of rows: columns overlap where they hold nothing, and every block inside the band is still an ordinary
matrix to BLAS. Dense rows lie in a second block.

             pivots   overlap
    pivots   x
             x x
               x x              main block
    overlap      x x  u
                   x  u u
    dense    x x x x  u u  u    x: the factor;  u: the update to the border
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from stssm._base.threads import ThreadPool
from stssm.laplace._cholesky import _blas as blas
from stssm.laplace._cholesky._blas import Block, at
from stssm.laplace._cholesky._links import Link
from stssm.laplace._cholesky._reader import InverseReader
from stssm.laplace._cholesky._tree import Envelope, dense_flops
from stssm.laplace._cholesky._window import Window


class FailedPivot(Exception):
    """Its argument is the pivot's place in the order of elimination."""


def panel_width(rows: float) -> int:
    """Wide panels run faster, but do needless work in a band and leave more to slow triangular kernels."""
    return 32 if rows < 250 else 48 if rows < 700 else 64 if rows < 1200 else 128 if rows < 2500 else 256


@dataclass(frozen=True)
class FrontShape:
    width: int
    overlap: int
    dense: int
    panels: list[tuple[int, int, int]]  # first column, columns, rows of the main block under them
    bandwidth: int
    stride: int
    dense_offset: int
    dense_stride: int
    length: int  # of its storage

    @classmethod
    def of(cls, width: int, height: int, envelope: Envelope | None) -> "FrontShape":
        if envelope is None:
            panels = _panels(np.full(width, width), panel_width(width + height))
            stride = _aligned(width + height)
            return cls(width, 0, height, panels, width - 1, stride, width, stride, width * stride)
        lengths, dense = envelope.reach - np.arange(width), height - envelope.overlap
        panels = _panels(envelope.reach, panel_width(lengths.mean()))
        stride = _aligned(max(columns + below for _, columns, below in panels))
        rows = width + envelope.overlap
        main, bandwidth = rows * (stride + 1), int(lengths.max()) - 1
        return cls(
            width, envelope.overlap, dense, panels, bandwidth, stride, main, dense, main + rows * dense
        )

    @property
    def is_band(self) -> bool:
        return self.dense_offset > self.width

    @property
    def flops(self) -> float:
        return sum(dense_flops(columns, below + self.dense) for _, columns, below in self.panels)


def _panels(reach: np.ndarray, columns: int) -> list[tuple[int, int, int]]:
    bounds = [(first, min(first + columns, len(reach))) for first in range(0, len(reach), columns)]
    return [(first, stop - first, int(reach[stop - 1]) - stop) for first, stop in bounds]


def _aligned(stride: int) -> int:
    """Whole cache lines, and an odd number of them so that columns do not compete for one cache set."""
    return 8 * (-(-stride // 8) | 1)


class Front:
    def __init__(self, shape: FrontShape, start: int, offset: int, border: np.ndarray, link: Link) -> None:
        self.shape, self.offset, self.border, self.link = shape, offset, border, link
        self.pivots = slice(start, start + shape.width)
        self.flops = shape.flops

    def _blocks(self, storage: np.ndarray) -> tuple[Block, Block]:
        """The main block and the dense rows."""
        shape, address = self.shape, storage.ctypes.data + 8 * self.offset
        return (address, shape.stride), (address + 8 * shape.dense_offset, shape.dense_stride)

    def _overlap(self, storage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The overlap's columns in the main block and in the dense rows, as (column, row) views."""
        shape = self.shape

        def view(first: int, stride: int, rows: int) -> np.ndarray:
            start = self.offset + first + shape.width * stride
            return storage[start : start + shape.overlap * stride].reshape(shape.overlap, stride)[:, :rows]

        return (
            view(shape.width, shape.stride, shape.overlap),
            view(shape.dense_offset, shape.dense_stride, shape.dense),
        )

    def factor(self, storage: np.ndarray, pool: ThreadPool) -> np.ndarray:
        """Factor in place, and return the (column, row) lower triangle to be added to the border."""
        shape, (main, dense) = self.shape, self._blocks(storage)
        update, scratch = np.zeros((len(self.border),) * 2), np.empty((shape.panels[0][1],) * 2)
        corner, inverse = at(blas.block(update), shape.overlap, shape.overlap), blas.block(scratch)
        for first, columns, below in shape.panels:
            stop, diagonal = first + columns, at(main, first, first)
            if failed := blas.potrf(columns, diagonal):
                raise FailedPivot(self.pivots.start + first + failed - 1)
            if not below + shape.dense:
                continue
            panel = at(main, stop, first), at(dense, 0, first)
            blas.copy(columns, columns, diagonal, inverse)
            blas.trtri(columns, inverse)
            blas.trmm(b"T", below, columns, inverse, panel[0])
            blas.trmm(b"T", shape.dense, columns, inverse, panel[1])
            window = Window(below, shape.dense, at(main, stop, stop), at(dense, 0, stop), corner)
            window.run(pool, columns, partial(window.subtract_square, columns, panel))
        if shape.overlap:
            in_main, in_dense = self._overlap(storage)
            update[: shape.overlap] = np.hstack([in_main, in_dense])
            # With the identity here, solves can run through the overlap as through the rest of the band.
            in_main[:] = np.eye(shape.overlap)
        return update

    def pass_on(self, storage: np.ndarray, update: np.ndarray) -> None:
        self.link.add(storage, update)

    def adopt(self, storage: np.ndarray) -> None:
        """A full front keeps the plain factor, so one computed elsewhere needs no change."""

    def invert(self, storage: np.ndarray, reader: InverseReader, pool: ThreadPool) -> None:
        """Fill in this front's part of Z = H^-1, given its border's. Z may take the place of `storage`.

        For a panel [L1; L2] and Y = L2 L1^-1:  Z21 = -Z22 Y  and  Z11 = L1^-T L1^-1 - Y' Z21.
        """
        shape, inverse = self.shape, reader.inverse
        (main, dense), (z_main, z_dense) = self._blocks(storage), self._blocks(inverse)
        known = self.link.gather(inverse, len(self.border))
        if shape.overlap:
            in_main, in_dense = self._overlap(inverse)
            in_main[:], in_dense[:] = np.hsplit(known[: shape.overlap], [shape.overlap])
        scratch = np.empty((shape.panels[0][1], _aligned(shape.stride + shape.dense)))
        corner, l_inverse = at(blas.block(known), shape.overlap, shape.overlap), blas.block(scratch)
        for first, columns, below in reversed(shape.panels):
            stop, z_diagonal = first + columns, at(z_main, first, first)
            y = at(l_inverse, columns, 0), at(l_inverse, columns + below, 0)
            z_panel = at(z_main, stop, first), at(z_dense, 0, first)
            blas.copy(columns + below, columns, at(main, first, first), l_inverse)
            blas.copy(shape.dense, columns, at(dense, 0, first), y[1])
            blas.trtri(columns, l_inverse)
            blas.trmm(b"N", below + shape.dense, columns, l_inverse, y[0])
            window = Window(below, shape.dense, at(z_main, stop, stop), at(z_dense, 0, stop), corner)
            window.run(pool, columns, partial(window.negative_product, columns, y, z_panel))
            blas.gemm(b"TN", columns, columns, columns, 1, l_inverse, l_inverse, 0, z_diagonal)
            blas.gemm(b"TN", columns, columns, below, -1, y[0], z_panel[0], 1, z_diagonal)
            blas.gemm(b"TN", columns, columns, shape.dense, -1, y[1], z_panel[1], 1, z_diagonal)
            if shape.is_band:  # it has no children, so nothing reads what the window has left behind
                behind = (stop + below) * (shape.stride + 1)
                reader.release(self.offset + behind, self.offset + shape.dense_offset)

    def forward(self, storage: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Solve with L for the pivots of x (place, vector), and return what to add to its border."""
        shape, (main, dense), vectors = self.shape, self._blocks(storage), x.shape[1]
        local = np.zeros((shape.width + len(self.border), vectors))
        local[: shape.width] = x[self.pivots]
        rows, top = shape.width + shape.overlap, blas.block(local)
        if vectors == 1:
            blas.tbsv(b"N", rows, shape.bandwidth, main, top[0])
            blas.subtract_gemv(b"N", shape.dense, shape.width, dense, top[0], at(top, 0, rows)[0])
        else:
            for first, columns, below in shape.panels:
                stop, own = first + columns, at(top, 0, first)
                blas.trsm(b"T", vectors, columns, at(main, first, first), own)
                blas.gemm(b"NT", vectors, below, columns, -1, own, at(main, stop, first), 1, at(top, 0, stop))
            blas.gemm(b"NT", vectors, shape.dense, shape.width, -1, top, dense, 1, at(top, 0, rows))
        x[self.pivots] = local[: shape.width]
        return local[shape.width :]

    def pass_forward(self, x: np.ndarray, update: np.ndarray) -> None:
        x[self.border] += update

    def backward(self, storage: np.ndarray, x: np.ndarray) -> None:
        """Solve with L' for the pivots of x (place, vector), given its border."""
        shape, (main, dense), vectors = self.shape, self._blocks(storage), x.shape[1]
        local = np.concatenate([x[self.pivots], x[self.border]])
        rows, top = shape.width + shape.overlap, blas.block(local)
        if vectors == 1:
            blas.subtract_gemv(b"T", shape.dense, shape.width, dense, at(top, 0, rows)[0], top[0])
            blas.tbsv(b"T", rows, shape.bandwidth, main, top[0])
        else:
            blas.gemm(b"NN", vectors, shape.width, shape.dense, -1, at(top, 0, rows), dense, 1, top)
            for first, columns, below in reversed(shape.panels):
                stop, own = first + columns, at(top, 0, first)
                blas.gemm(b"NN", vectors, columns, below, -1, at(top, 0, stop), at(main, stop, first), 1, own)
                blas.trsm(b"N", vectors, columns, at(main, first, first), own)
        x[self.pivots] = local[: shape.width]
