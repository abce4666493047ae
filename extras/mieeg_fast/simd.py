"""A vector type for Numba, so that a loop can keep its sums in the processor's registers.

Numba vectorises only innermost loops, which leaves a filter waiting on memory. LLVM maps these
vectors to whatever the processor has: AVX-512, AVX2 or NEON. Nothing here checks bounds.
"""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 16 if "+avx512f" in _FEATURES else 8


class Vector(types.Type):
    """``LANES`` numbers of one floating-point type."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        scalar = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(scalar, LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    vector = context.get_value_type(Vector(signature.args[0].dtype))
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Return ``array[start : start + LANES]``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(address, align=4, typ=context.get_value_type(signature.return_type))

    return Vector(array.dtype)(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """Set ``array[start : start + LANES]``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, vector), build


@intrinsic
def prefetch(_: Any, row: Any, index: Any) -> Any:
    """Start loading ``row[index]``, from a :func:`pointer`, into the cache. Any index is safe."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *3 * [ir.IntType(32)]])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, *map(ir.IntType(32), (0, 3, 1))])  # read, keep near, data
        return context.get_dummy_value()

    return types.none(row, types.intp), build


@intrinsic
def spread(_: Any, array: Any, index: Any) -> Any:
    """Return ``array[index]`` in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        empty = ir.Constant(context.get_value_type(signature.return_type), None)
        value = builder.load(builder.gep(data, [arguments[1]]))
        first = builder.insert_element(empty, value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), LANES)(None))

    return Vector(array.dtype)(array, types.intp), build


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return ``a * b + c``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(*arguments[:2], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return a(a, b, c), build


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    """Return ``a + b``."""
    return a(a, b), lambda context, builder, signature, arguments: builder.fadd(*arguments)


@intrinsic
def add_totals(_: Any, array: Any, start: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Add the sums of four vectors' lanes to ``array[start : start + 4]``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def add_neighbours(first: Any, second: Any, size: int) -> Any:
            lanes = ir.VectorType(ir.IntType(32), size)
            even, odd = (lanes(list(range(offset, 2 * size, 2))) for offset in (0, 1))
            return builder.fadd(*(builder.shuffle_vector(first, second, i) for i in (even, odd)))

        left, right = (add_neighbours(arguments[i], arguments[i + 1], LANES) for i in (2, 4))
        sums = add_neighbours(left, right, LANES)
        while sums.type.count > 4:
            sums = add_neighbours(sums, sums, sums.type.count // 2)
        address = _address(context, builder, signature, arguments)
        address = builder.bitcast(address, sums.type.as_pointer())
        before = builder.load(address, align=4, typ=sums.type)
        builder.store(builder.fadd(before, sums), address, align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, a, b, c, d), build


@intrinsic
def registers(_: Any, array: Any) -> Any:
    """Return twelve vectors of zeros. Indexed only by constants, they never touch memory."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type.dtype)
        twelve = ir.ArrayType(vector, 12)
        memory = builder.bitcast(cgutils.alloca_once(builder, twelve), vector.as_pointer())
        for index in range(12):
            builder.store(vector(None), builder.gep(memory, [ir.IntType(32)(index)]))
        return memory

    return types.CPointer(Vector(array.dtype))(array), build


@intrinsic
def pointer(_: Any, array: Any, start: Any) -> Any:
    """Return ``array[start:]`` as a bare address, which skips the test for negative indices."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.gep(data, [arguments[1]])

    return types.CPointer(array.dtype)(array, types.intp), build


def _transposer(adds: bool) -> Any:
    @intrinsic
    def transpose(_: Any, source: Any, rows: Any, i: Any, target: Any, columns: Any, j: Any) -> Any:
        """Eight by eight: ``source[rows[r] + i + c]`` to ``target[columns[c] + j + r]``."""

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            eight = ir.VectorType(context.get_value_type(source.dtype), 8)

            def places(array: Any, starts: Any, offset: Any, kind: Any) -> list[Any]:
                data = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
                firsts = (builder.load(builder.gep(starts, [ir.IntType(32)(k)])) for k in range(8))
                return [builder.bitcast(builder.gep(data, [k]), eight.as_pointer()) for k in firsts]

            v = [builder.load(at, align=4, typ=eight) for at in places(*arguments[:3], source)]  # type: ignore[call-arg]
            for apart, low in (
                (1, (0, 8, 1, 9, 4, 12, 5, 13)),
                (2, (0, 1, 8, 9, 4, 5, 12, 13)),
                (4, (0, 1, 2, 3, 8, 9, 10, 11)),
            ):
                masks = [
                    ir.VectorType(ir.IntType(32), 8)([k + d for k in low])
                    for d in (0, max(apart, 2))
                ]
                for k in (k for k in range(8) if not k & apart):
                    v[k], v[k + apart] = [
                        builder.shuffle_vector(v[k], v[k + apart], m) for m in masks
                    ]
            for at, k in zip(places(*arguments[3:], target), (0, 2, 1, 3, 4, 6, 5, 7), strict=True):  # type: ignore[call-arg]
                value = builder.fadd(v[k], builder.load(at, align=4, typ=eight)) if adds else v[k]
                builder.store(value, at, align=4)
            return context.get_dummy_value()

        return types.none(source, rows, types.intp, target, columns, types.intp), build

    return transpose


transpose, add_transposed = _transposer(False), _transposer(True)
