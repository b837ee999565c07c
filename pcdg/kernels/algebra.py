"""Products and sums of small matrices.

Matrices come from `view` or `scratch`, or are slices of those. All need adjacent entries in a
row, except the left factor of a product, which may be transposed.
"""

from pcdg.base.arrays import Floats
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import HAS_AVX512, WIDTH, load, multiply_add, spread, store, totals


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


@inner_kernel
def product_by_rows(out: Floats, a: Floats, b: Floats, keep: float) -> None:
    """out = keep * out + a b', for a of shape (m, k) and b of shape (n, k); keep is 0 or 1.

    Its vectors lie along k. So it suits long rows, and a matrix b times a vector in a's one row.
    """
    last = len(b) - 1
    for j in range(0, len(b), WIDTH):
        for i in range(len(a)):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = spread(0.0)
            for k in range(0, b.shape[1], WIDTH):
                row = load(a, i, k)
                s0 = multiply_add(load(b, j, k), row, s0)
                s1 = multiply_add(load(b, min(j + 1, last), k), row, s1)
                s2 = multiply_add(load(b, min(j + 2, last), k), row, s2)
                s3 = multiply_add(load(b, min(j + 3, last), k), row, s3)
                s4 = multiply_add(load(b, min(j + 4, last), k), row, s4)
                s5 = multiply_add(load(b, min(j + 5, last), k), row, s5)
                s6 = multiply_add(load(b, min(j + 6, last), k), row, s6)
                s7 = multiply_add(load(b, min(j + 7, last), k), row, s7)
            kept = load(out, i, j) if keep else spread(0.0)
            store(out, i, j, multiply_add(1.0, totals((s0, s1, s2, s3, s4, s5, s6, s7)), kept))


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
def scale_columns(out: Floats, a: Floats, factors: Floats) -> None:
    """out = a diag(factors), for factors of shape (1, columns)."""
    for j in range(0, a.shape[1], WIDTH):
        row = load(factors, 0, j)
        for i in range(a.shape[0]):
            store(out, i, j, multiply_add(row, load(a, i, j), spread(0.0)))


@inline_kernel
def fill(out: Floats, value: float) -> None:
    """Set every entry."""
    for j in range(0, out.shape[1], WIDTH):
        for i in range(out.shape[0]):
            store(out, i, j, spread(value))
