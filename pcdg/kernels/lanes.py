"""Eight float64 values in vector registers, and matrix views of flat arrays, for kernels.

A cell's matrices have some 3 to 90 rows. BLAS spends more on calling than on computing at that
size, and LLVM vectorises only long loops, so the few inner loops spell out their vectors. LLVM
lowers them to whatever the CPU has.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from pcdg.kernels.jit import cpu_features, record_module
from pcdg.kernels.lowering import array_field

record_module()

WIDTH = 8
# Then there are 32 registers of eight lanes, and masks cost nothing.
HAS_AVX512 = "+avx512vl" in cpu_features()
# A number that the compiler knows, as the length of a tuple. It compiles anew for each.
Size = tuple[int, ...]
_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


register_model(_Lanes)(_LanesModel)
_LANES = _Lanes()


def _primitive(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Make an intrinsic, which kernels call without the leading typing context."""
    return cast(Callable[..., Any], intrinsic(definition))


def _shuffle(builder: Any, vector: Any, places: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, len(places)), places)
    return builder.shuffle_vector(vector, vector, mask)


def _splat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, scalar, _INDEX(0)), [0] * WIDTH)


def _address(context: Any, builder: Any, kind: Any, matrix: Any, row: Any, column: Any) -> Any:
    """The address of matrix[row, column], where entries of a row are adjacent."""
    data = array_field(context, builder, kind, matrix, "data")
    strides = array_field(context, builder, kind, matrix, "strides")
    step = builder.mul(row, builder.extract_value(strides, 0))
    start = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [step])
    return builder.gep(builder.bitcast(start, data.type), [column])


def _remaining(context: Any, builder: Any, kind: Any, matrix: Any, column: Any) -> tuple[Any, Any]:
    """The number of entries from `column` to the end of a row, and whether they fill a vector."""
    shape = array_field(context, builder, kind, matrix, "shape")
    count = builder.sub(builder.extract_value(shape, 1), column)
    return count, builder.icmp_signed(">=", count, count.type(WIDTH))


def _mask(builder: Any, size: int, count: Any) -> Any:
    """Set in the first `count` lanes, for entries of `size` bytes."""
    index = ir.IntType(8 * size)
    lanes = ir.Constant(ir.VectorType(index, WIDTH), list(range(WIDTH)))
    return builder.icmp_signed("<", lanes, _splat(builder, builder.trunc(count, index)))


def _call(builder: Any, name: str, result: Any, operands: list[Any]) -> Any:
    """Call one of LLVM's own functions."""
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def _masked_load(builder: Any, address: Any, kind: Any, size: int, count: Any) -> Any:
    """A vector of entries of `size` bytes: the first `count` are read, and the rest are zero."""
    operands = [address, _INDEX(size), _mask(builder, size, count), ir.Constant(kind, None)]
    return _call(builder, f"llvm.masked.load.v{WIDTH}f{8 * size}.p0", kind, operands)


def _matrix(context: Any, builder: Any, signature: Any, flat: Any, start: Any, *sizes: Any) -> Any:
    """A matrix of the given rows, columns and stride over a flat array, which it does not own."""
    data = array_field(context, builder, signature.args[0], flat, "data")
    size = context.get_constant(types.intp, signature.args[0].dtype.bitwidth // 8)
    fields = {
        "nitems": builder.mul(sizes[0], sizes[1], flags=["nsw"]),
        "itemsize": size,
        "data": builder.gep(data, [start]),
        "shape": cgutils.pack_array(builder, sizes[:2]),
        "strides": cgutils.pack_array(builder, [builder.mul(sizes[2], size), size]),
    }
    model = context.data_model_manager[signature.return_type]
    result = ir.Constant(model.get_value_type(), None)
    for name, value in fields.items():
        result = model.set(builder, result, value, name)
    return result


@_primitive
def view(_: Any, flat: Any, start: Any, rows: Any, columns: Any, stride: Any) -> Any:
    """The rows x columns matrix whose row i begins at flat[start + i * stride]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _matrix(context, builder, signature, *arguments)

    return types.Array(flat.dtype, 2, "A")(flat, *[types.intp] * 4), generate


@_primitive
def signed_view(_: Any, flat: Any, start: Any, rows: Any, columns: Any, stride: Any) -> Any:
    """As `view`; but with a negative stride, column j begins at flat[start - j * stride]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = _matrix(context, builder, signature, *arguments)
        result = context.make_array(signature.return_type)(context, builder, value)
        step, size = cgutils.unpack_tuple(builder, result.strides)
        is_transposed = builder.icmp_signed("<", step, step.type(0))
        transposed = cgutils.pack_array(builder, [size, builder.neg(step)])
        result.strides = builder.select(is_transposed, transposed, result.strides)
        return result._getvalue()

    return types.Array(flat.dtype, 2, "A")(flat, *[types.intp] * 4), generate


@_primitive
def scratch(_: Any, flat: Any, rows: Any, columns: Any) -> Any:
    """A rows x columns matrix in the first entries of a work array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, height, width = arguments
        return _matrix(context, builder, signature, array, width.type(0), height, width, width)

    return types.Array(flat.dtype, 2, "A")(flat, types.intp, types.intp), generate


@_primitive
def spread(_: Any, value: Any) -> Any:
    """The value in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _splat(builder, arguments[0])

    return _LANES(types.float64), generate


@_primitive
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + WIDTH], with zeros past the end of the row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(context.get_data_type(matrix.dtype), WIDTH)
        size = matrix.dtype.bitwidth // 8
        address = _address(context, builder, matrix, *arguments)
        address = builder.bitcast(address, kind.as_pointer())
        count, is_full = _remaining(context, builder, matrix, arguments[0], arguments[2])
        # With AVX a masked load is faster than a branch around it. Elsewhere it is emulated.
        if "+avx" in context.codegen().magic_tuple()[2]:
            return builder.fpext(_masked_load(builder, address, kind, size, count), _VECTOR)
        slot = cgutils.alloca_once(builder, kind)
        with builder.if_else(is_full) as (full, partial):
            with full:
                builder.store(builder.load(address, align=size), slot)
            with partial:
                builder.store(_masked_load(builder, address, kind, size, count), slot)
        return builder.fpext(builder.load(slot), _VECTOR)

    return _LANES(matrix, types.intp, types.intp), generate


@_primitive
def store(_: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """Set matrix[row, column : column + WIDTH], and nothing past the end of the row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = matrix.dtype.bitwidth // 8
        address = _address(context, builder, matrix, *arguments[:3])
        count, is_full = _remaining(context, builder, matrix, arguments[0], arguments[2])
        kind = ir.VectorType(context.get_data_type(matrix.dtype), WIDTH)
        vector = builder.fptrunc(arguments[3], kind)

        if HAS_AVX512:
            address = builder.bitcast(address, kind.as_pointer())
            operands = [vector, address, _INDEX(size), _mask(builder, size, count)]
            _call(builder, f"llvm.masked.store.v{WIDTH}f{8 * size}.p0", ir.VoidType(), operands)
            return context.get_dummy_value()

        def put(part: Any, where: Any) -> None:
            builder.store(part, builder.bitcast(where, part.type.as_pointer()), align=size)

        with builder.if_else(is_full) as (full, partial):
            with full:
                put(vector, address)
            with partial:
                # AVX's masked store is slow on AMD; go by the count's binary digits instead.
                for length in (4, 2, 1):
                    digit = builder.and_(count, count.type(length))
                    wanted = builder.icmp_signed("!=", digit, count.type(0))
                    low = _shuffle(builder, vector, list(range(length)))
                    high = _shuffle(builder, vector, list(range(length, 2 * length)))
                    with builder.if_then(wanted):
                        put(low, address)
                    vector = builder.select(wanted, high, low)
                    address = builder.gep(address, [digit])
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp, _LANES), generate


@_primitive
def prefetch(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Start to fetch matrix[row, column] into the cache. It may lie anywhere outside the matrix."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, matrix, *arguments)
        # For reading, into all levels of the cache, as data.
        operands = [builder.bitcast(address, cgutils.voidptr_t), _INDEX(0), _INDEX(3), _INDEX(1)]
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), operands)
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp), generate


@_primitive
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, lane by lane; `a` may be a number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factor = arguments[0] if a == _LANES else _splat(builder, arguments[0])
        product = builder.fmul(factor, arguments[1], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract", "nsz"])

    return _LANES(a if a == _LANES else types.float64, _LANES, _LANES), generate


@_primitive
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for half in (4, 2, 1):
            low = _shuffle(builder, vector, list(range(half)))
            vector = builder.fadd(low, _shuffle(builder, vector, list(range(half, 2 * half))))
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(_LANES), generate


@_primitive
def totals(_: Any, values: Any) -> Any:
    """For a tuple of WIDTH values: in lane k, the sum of the lanes of value k."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, arguments[0])
        for step in (1, 2, 4):
            # Lanes with this bit take their sums from the second vector of a pair.
            low = [k - step + WIDTH if k & step else k for k in range(WIDTH)]
            masks = [
                ir.Constant(ir.VectorType(_INDEX, WIDTH), [k + s for k in low]) for s in (0, step)
            ]
            vectors = [
                builder.fadd(*(builder.shuffle_vector(a, b, mask) for mask in masks), flags=["nsz"])
                for a, b in zip(vectors[::2], vectors[1::2], strict=True)
            ]
        return vectors[0]

    return _LANES(values), generate


def _slot(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, int]:
    """The address of a slot as that of a vector, and its number of lanes."""
    width = WIDTH // 2 if 0 < len(signature.args[2]) <= WIDTH // 2 else WIDTH
    data = array_field(context, builder, signature.args[0], arguments[0], "data")
    kind = ir.VectorType(ir.DoubleType(), width).as_pointer()
    return builder.bitcast(builder.gep(data, [arguments[1]]), kind), width


@_primitive
def get(_: Any, flat: Any, start: Any, size: Any) -> Any:
    """flat[start : start + WIDTH]; or half as many, if the tuple `size` has up to so many entries.

    Unlike a masked one, such an access can take its value straight from a recent store.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, width = _slot(context, builder, signature, arguments)
        vector, lanes = builder.load(address, align=8), ir.VectorType(_INDEX, WIDTH)
        places = ir.Constant(lanes, [min(k, width) for k in range(WIDTH)])
        return builder.shuffle_vector(vector, ir.Constant(vector.type, None), places)

    return _LANES(flat, types.intp, size), generate


@_primitive
def put(_: Any, flat: Any, start: Any, size: Any, value: Any) -> Any:
    """Set what `get` reads."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, width = _slot(context, builder, signature, arguments)
        builder.store(_shuffle(builder, arguments[3], list(range(width))), address, align=8)
        return context.get_dummy_value()

    return types.none(flat, types.intp, size, _LANES), generate
