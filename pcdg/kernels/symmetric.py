"""Small symmetric matrices: the inverse Cholesky factor, and the largest eigenvalue.

They are given as in `algebra`.
"""

import math

from pcdg.base.arrays import Floats
from pcdg.kernels.algebra import combine, product
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import WIDTH, load, multiply_add, spread, store


@inner_kernel
def whiten(out: Floats, a: Floats, shift: float) -> float:
    """Find the upper triangular `out` with out' (a + shift diag a) out = I, for symmetric a.

    That is the inverse of the Cholesky factor. Returns how much it magnifies rounding errors in
    `a`, the largest out[i, j]^2 a[i, i], which is infinite if `a` is not positive definite.
    """
    return inlined_whiten(out, a, shift)


@inline_kernel
def inlined_whiten(out: Floats, a: Floats, shift: float) -> float:
    """As `whiten`, for callers whose sizes the compiler knows."""
    n, growth = len(a), 1.0
    # Rows that are shorter than a vector overlap in it, and would wait for each other's stores.
    if not (_invert_by_rows(out, a, shift) if n > WIDTH else _invert_by_entries(out, a, shift)):
        return math.inf
    for i in range(n):
        largest = 0.0
        for j in range(i, n):
            largest = max(largest, out[i, j] * out[i, j])
        growth = max(growth, largest * a[i, i])
        for j in range(i):
            out[i, j] = 0.0
    return growth


@inline_kernel
def _invert_by_entries(out: Floats, a: Floats, shift: float) -> bool:
    """The upper triangle of `whiten`, if there is one. The lower one holds the Cholesky factor."""
    n = len(a)
    for i in range(n):
        for j in range(i):
            value = a[i, j]
            for k in range(j):
                value -= out[i, k] * out[j, k]
            out[i, j] = value * out[j, j]
        pivot = a[i, i] * (1.0 + shift)
        for k in range(i):
            pivot -= out[i, k] * out[i, k]
        if not pivot > 0.0:
            return False
        out[i, i] = 1.0 / math.sqrt(pivot)
    for j in range(n):
        for i in range(j):
            value = 0.0
            for k in range(i, j):
                value -= out[i, k] * out[j, k]
            out[i, j] = value * out[j, j]
    return True


@inner_kernel
def _invert_by_rows(out: Floats, a: Floats, shift: float) -> bool:
    """The same by Gauss-Jordan elimination, in vectors.

    Before step k, the rows above k hold the inverse so far, and the others the Schur complement.
    """
    n = len(a)
    for i in range(n):
        for j in range(i):
            out[j, i] = a[i, j]
        out[i, i] = a[i, i] * (1.0 + shift)
    for k in range(n):
        if not out[k, k] > 0.0:
            return False
        factor, scale = -1.0 / out[k, k], 1.0 / math.sqrt(out[k, k])
        # From the right, since the columns that are still to do need the left part of row k.
        for j in range(n - 1 - (n - k - 2) % WIDTH, k, -WIDTH):
            row = multiply_add(factor, load(out, k, j), spread(0.0))
            for i in range(k + 1, min(j + WIDTH, n)):
                store(out, i, j, multiply_add(out[k, i], row, load(out, i, j)))
            for i in range(k):
                store(out, i, j, multiply_add(out[i, k], row, load(out, i, j)))
            store(out, k, j, row)
        out[k, k] = scale
        for i in range(k):
            out[i, k] *= scale
    return True


@inner_kernel
def whiten_anyway(out: Floats, a: Floats) -> float:
    """As `whiten`, but shift a matrix that rounding has made indefinite, and return infinity.

    `out` then improves the conditioning, so that another pass can finish the job.
    """
    growth = whiten(out, a, 0.0)
    shift = 1e-14
    if growth > 1.0 / shift:
        while whiten(out, a, shift) > 1.0 / shift and shift < 1.0:
            shift *= 10.0
        return math.inf
    return growth


@inner_kernel
def largest_eigenvalue(a: Floats, work: Floats) -> float:
    """An upper bound, by repeated squaring, for a symmetric positive semidefinite matrix.

    It is at most n^(1/256) times too large. `a` and `work`, both (n, n), are overwritten.
    """
    bound, exponent = 1.0, 1.0
    for step in range(9):
        trace = 0.0
        for i in range(a.shape[0]):
            trace += a[i, i]
        if not trace > 0.0:
            return 0.0
        bound *= trace**exponent
        if step < 8:
            combine(work, 1.0 / trace, a, 0.0)
            product(a, work, work, 0.0)
            exponent *= 0.5
    return bound
