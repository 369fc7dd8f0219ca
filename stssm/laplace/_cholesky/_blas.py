"""SciPy's BLAS and LAPACK, called on raw addresses.

Unlike `scipy.linalg.blas`, these calls work in place on parts of a larger matrix and release the GIL.
Nothing is checked: the caller keeps the arrays alive and the blocks inside them. Matrices are column-major
doubles, and triangular or symmetric ones are held in their lower triangle.
SciPy may be built for 32-bit or 64-bit integers. We pass 64 bits, whose first 32 are the same number on a
little-endian machine, and JAX runs on no other.
"""

import ctypes
from collections.abc import Callable
from ctypes import byref, c_char_p, c_double, c_int64, c_void_p, py_object

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

Block = tuple[int, int]  # address of the first entry, leading dimension

_capsule_name = ctypes.PYFUNCTYPE(c_char_p, py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_pointer = ctypes.PYFUNCTYPE(c_void_p, py_object, c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _routine(name: str) -> Callable[..., None]:
    capsule = cython_blas.__pyx_capi__.get(name) or cython_lapack.__pyx_capi__[name]
    signature = _capsule_name(capsule)
    prototype = ctypes.CFUNCTYPE(None, *[c_void_p] * (signature.count(b",") + 1))
    return prototype(_capsule_pointer(capsule, signature))


_gemm, _gemv, _symm, _syrk = map(_routine, ["dgemm", "dgemv", "dsymm", "dsyrk"])
_tbsv, _trmm, _trsm = map(_routine, ["dtbsv", "dtrmm", "dtrsm"])
_lacpy, _potrf, _trtri = map(_routine, ["dlacpy", "dpotrf", "dtrtri"])
_SCALAR = {value: byref(c_double(value)) for value in (-1, 0, 1)}
_ONE, _UNIT_STRIDE = _SCALAR[1], byref(c_int64(1))


def _int(value: int) -> object:
    return byref(c_int64(value))


def block(array: np.ndarray) -> Block:
    """A C-ordered (column, row) array as a column-major matrix."""
    return array.ctypes.data, max(array.shape[-1], 1)


def at(matrix: Block, row: int, column: int) -> Block:
    """The part of a matrix from (row, column) on."""
    return matrix[0] + 8 * (row + column * matrix[1]), matrix[1]


def gemm(form: bytes, m: int, n: int, k: int, alpha: int, a: Block, b: Block, beta: int, c: Block) -> None:
    """C (m, n) = alpha op(A) op(B) + beta C, where form is b"NN", b"NT" or b"TN"."""
    if m and n and k:
        _gemm(
            form, form[1:], _int(m), _int(n), _int(k), _SCALAR[alpha], a[0], _int(a[1]), b[0], _int(b[1]),
            _SCALAR[beta], c[0], _int(c[1]),
        )  # fmt: skip


def subtract_gemv(form: bytes, m: int, n: int, a: Block, x: int, y: int) -> None:
    """y -= op(A) x, for A (m, n) and contiguous vectors."""
    if m and n:
        _gemv(form, _int(m), _int(n), _SCALAR[-1], a[0], _int(a[1]), x, _UNIT_STRIDE, _ONE, y, _UNIT_STRIDE)


def negative_symm(m: int, n: int, a: Block, b: Block, c: Block) -> None:
    """C (m, n) = -A B, for symmetric A."""
    if m:
        _symm(
            b"L", b"L", _int(m), _int(n), _SCALAR[-1], a[0], _int(a[1]), b[0], _int(b[1]),
            _SCALAR[0], c[0], _int(c[1]),
        )  # fmt: skip


def subtract_syrk(n: int, k: int, a: Block, c: Block) -> None:
    """C (n, n) -= A A'."""
    if n:
        _syrk(b"L", b"N", _int(n), _int(k), _SCALAR[-1], a[0], _int(a[1]), _ONE, c[0], _int(c[1]))


def trmm(form: bytes, m: int, n: int, lower: Block, b: Block) -> None:
    """B (m, n) = B op(L)."""
    if m:
        _trmm(b"R", b"L", form, b"N", _int(m), _int(n), _ONE, lower[0], _int(lower[1]), b[0], _int(b[1]))


def trsm(form: bytes, m: int, n: int, lower: Block, b: Block) -> None:
    """B (m, n) = B op(L)^-1."""
    _trsm(b"R", b"L", form, b"N", _int(m), _int(n), _ONE, lower[0], _int(lower[1]), b[0], _int(b[1]))


def tbsv(form: bytes, n: int, bandwidth: int, lower: Block, x: int) -> None:
    """x = op(L)^-1 x, reading L no further than `bandwidth` below its diagonal."""
    _tbsv(b"L", form, b"N", _int(n), _int(bandwidth), lower[0], _int(lower[1] + 1), x, _UNIT_STRIDE)


def copy(m: int, n: int, source: Block, target: Block) -> None:
    if m:
        _lacpy(b"A", _int(m), _int(n), source[0], _int(source[1]), target[0], _int(target[1]))


def potrf(n: int, a: Block) -> int:
    """A = its Cholesky factor. Returns 0, or the failing pivot counted from 1."""
    info = c_int64()
    _potrf(b"L", _int(n), a[0], _int(a[1]), byref(info))
    return info.value


def trtri(n: int, lower: Block) -> None:
    """L = L^-1."""
    _trtri(b"L", b"N", _int(n), lower[0], _int(lower[1]), _int(0))
