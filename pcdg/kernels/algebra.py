"""Products and factors of small matrices.

Matrices come from `view` or `scratch`, or are slices of those. All need adjacent entries in a
row, except the left factor of a product, which may be transposed.
"""

import math

from pcdg.base.arrays import Floats
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import HAS_AVX512, WIDTH, load, multiply_add, spread, store


@inner_kernel
def product(out: Floats, a: Floats, b: Floats, keep: float) -> None:
    """out = keep * out + a b, for a of shape (m, k) and b of shape (k, n); keep is 0 or 1."""
    inlined_product(out, a, b, keep)


@inline_kernel
def inlined_product(out: Floats, a: Floats, b: Floats, keep: float) -> None:
    """As `product`, for callers whose sizes the compiler knows."""
    j = 0
    while HAS_AVX512 and j + WIDTH < b.shape[1]:
        _two_vectors(out, a, b, keep, j)
        j += 2 * WIDTH
    while j < b.shape[1]:
        _one_vector(out, a, b, keep, j)
        j += WIDTH


@inline_kernel
def _two_vectors(out: Floats, a: Floats, b: Floats, keep: float, j: int) -> None:
    """The product's two vectors of columns from j, five rows at a time in ten registers."""
    rows, depth = a.shape
    last, h = rows - 1, j + WIDTH
    for i in range(0, rows, 5):
        i1, i2, i3, i4 = min(i + 1, last), min(i + 2, last), min(i + 3, last), min(i + 4, last)
        s0 = s1 = s2 = s3 = s4 = t0 = t1 = t2 = t3 = t4 = spread(0.0)
        if keep:
            s0, t0 = load(out, i, j), load(out, i, h)
            s1, t1 = load(out, i1, j), load(out, i1, h)
            s2, t2 = load(out, i2, j), load(out, i2, h)
            s3, t3 = load(out, i3, j), load(out, i3, h)
            s4, t4 = load(out, i4, j), load(out, i4, h)
        for k in range(depth):
            low, high = load(b, k, j), load(b, k, h)
            s0, t0 = multiply_add(a[i, k], low, s0), multiply_add(a[i, k], high, t0)
            s1, t1 = multiply_add(a[i1, k], low, s1), multiply_add(a[i1, k], high, t1)
            s2, t2 = multiply_add(a[i2, k], low, s2), multiply_add(a[i2, k], high, t2)
            s3, t3 = multiply_add(a[i3, k], low, s3), multiply_add(a[i3, k], high, t3)
            s4, t4 = multiply_add(a[i4, k], low, s4), multiply_add(a[i4, k], high, t4)
        store(out, i, j, s0)
        store(out, i, h, t0)
        store(out, i1, j, s1)
        store(out, i1, h, t1)
        store(out, i2, j, s2)
        store(out, i2, h, t2)
        store(out, i3, j, s3)
        store(out, i3, h, t3)
        store(out, i4, j, s4)
        store(out, i4, h, t4)


@inline_kernel
def _one_vector(out: Floats, a: Floats, b: Floats, keep: float, j: int) -> None:
    """The product's vector of columns from j."""
    rows, depth = a.shape
    last = rows - 1
    i = 0
    while i < rows:
        # A tile of five or three rows stays in registers; rows past the last repeat it.
        i1, i2 = min(i + 1, last), min(i + 2, last)
        i3, i4 = min(i + 3, last), min(i + 4, last)
        s0 = s1 = s2 = s3 = s4 = spread(0.0)
        if keep:
            s0, s1, s2 = load(out, i, j), load(out, i1, j), load(out, i2, j)
        if rows - i <= 3 or rows - i == 6:
            for k in range(depth):
                row = load(b, k, j)
                s0 = multiply_add(a[i, k], row, s0)
                s1 = multiply_add(a[i1, k], row, s1)
                s2 = multiply_add(a[i2, k], row, s2)
            done = 3
        else:
            if keep:
                s3, s4 = load(out, i3, j), load(out, i4, j)
            for k in range(depth):
                row = load(b, k, j)
                s0 = multiply_add(a[i, k], row, s0)
                s1 = multiply_add(a[i1, k], row, s1)
                s2 = multiply_add(a[i2, k], row, s2)
                s3 = multiply_add(a[i3, k], row, s3)
                s4 = multiply_add(a[i4, k], row, s4)
            store(out, i3, j, s3)
            store(out, i4, j, s4)
            done = 5
        store(out, i, j, s0)
        store(out, i1, j, s1)
        store(out, i2, j, s2)
        i += done


@inline_kernel
def combine(out: Floats, factor: float, a: Floats, keep: float) -> None:
    """out = keep * out + factor * a; with keep = 0, `out` is not read."""
    for j in range(0, a.shape[1], WIDTH):
        for i in range(a.shape[0]):
            kept = multiply_add(keep, load(out, i, j), spread(0.0)) if keep else spread(0.0)
            store(out, i, j, multiply_add(factor, load(a, i, j), kept))


@inline_kernel
def scale_rows(out: Floats, factors: Floats, a: Floats, keep: float) -> None:
    """out = keep * out + diag(factors) a, for factors of shape (1, rows); keep is 0 or 1."""
    for j in range(0, a.shape[1], WIDTH):
        for i in range(a.shape[0]):
            kept = load(out, i, j) if keep else spread(0.0)
            store(out, i, j, multiply_add(factors[0, i], load(a, i, j), kept))


@inline_kernel
def fill(out: Floats, value: float) -> None:
    """Set every entry."""
    for j in range(0, out.shape[1], WIDTH):
        for i in range(out.shape[0]):
            store(out, i, j, spread(value))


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
    n = a.shape[0]
    # The lower triangle holds the Cholesky factor while the upper one takes its inverse.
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
            return math.inf
        out[i, i] = 1.0 / math.sqrt(pivot)
    growth = 1.0
    for j in range(n):
        for i in range(j):
            value = 0.0
            for k in range(i, j):
                value -= out[i, k] * out[j, k]
            out[i, j] = value * out[j, j]
        for i in range(j + 1):
            growth = max(growth, out[i, j] * out[i, j] * a[i, i])
        for i in range(j):
            out[j, i] = 0.0
    return growth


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
