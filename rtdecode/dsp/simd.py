"""SIMD: sixteen values at once, for loops that the compiler does not vectorise well by itself.

The compiler vectorises only innermost loops, so it cannot keep a channel's sums in registers while
time passes. *Lanes*, which are sixteen values in one variable, can. This doubles a row:

    for c in range(0, len(row), LANES):
        store_part(row, c, load_part(row, c) * 2)

Lanes exist only in compiled functions. They take + − * /, the comparisons < <= > == !=, `&`, `|`
and `abs`, and mix with single numbers as in NumPy. LLVM maps them to whatever vectors the processor
has. Their sums are never reordered, so a result cannot depend on where a chunk ends.

To change some lanes of a row, add `where(mask, change, 0)` to it. `where(mask, new, old)` would
become a masked store, which is several times slower on some processors.

To check the maths of a loop, that is all one needs: the rest of this file only teaches numba those
operations. Each is an *intrinsic*. numba calls it while compiling, with a typing context that
callers leave out and with the types of the arguments. It returns its signature, and a function
`generate` that emits LLVM instructions for the arguments' `values`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import signature as signature_of
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
_INT32 = ir.IntType(32)
_UNALIGNED = 1  # the alignment in bytes that loads and stores may assume
_Definition = tuple[Any, Callable[..., Any]]  # a signature, and what generates the code for it


class Lanes(types.Type):  # type: ignore[misc]
    """The numba type of sixteen values of `dtype`."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    """Make numba hold lanes as an LLVM vector."""

    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element_type = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element_type, LANES))


def _intrinsic(define: Callable[..., _Definition]) -> Any:
    """numba's decorator, with types for mypy."""
    return intrinsic(define)


@_intrinsic
def load(_: Any, row: Any, first: Any) -> _Definition:
    """Return sixteen values of a contiguous row from `first` on. They must all exist."""
    _check_contiguous(row)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, _ = _locate(context, builder, signature, values)
        return builder.load(address, align=_UNALIGNED)

    return signature_of(Lanes(row.dtype), row, types.intp), generate


@_intrinsic
def store(_: Any, row: Any, first: Any, lanes: Any) -> _Definition:
    """Write `lanes` into a contiguous row from `first` on. It must have room for them."""
    _check_contiguous(row)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _as_lanes(context, builder, values[2], lanes, row.dtype)
        address, _ = _locate(context, builder, signature, values)
        builder.store(vector, address, align=_UNALIGNED)

    return signature_of(types.void, row, types.intp, lanes), generate


@_intrinsic
def load_part(_: Any, row: Any, first: Any) -> _Definition:
    """Return sixteen values of a contiguous row from `first` on, with 0 past its end."""
    _check_contiguous(row)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, n_left = _locate(context, builder, signature, values)
        vector_type = context.get_value_type(signature.return_type)
        result = cgutils.alloca_once(builder, vector_type)
        with _whole_or_part(builder, n_left) as (whole, part):
            with whole:
                builder.store(builder.load(address, align=_UNALIGNED), result)
            with part:
                name = f"llvm.masked.load.{_llvm_suffix(vector_type)}.p0"
                mask = _mask_of_first(builder, n_left)
                zeros = vector_type(None)
                arguments = [address, _INT32(_UNALIGNED), mask, zeros]
                builder.store(_call(builder, name, vector_type, arguments), result)
        return builder.load(result)

    return signature_of(Lanes(row.dtype), row, types.intp), generate


@_intrinsic
def store_part(_: Any, row: Any, first: Any, lanes: Any) -> _Definition:
    """Write as many of `lanes` as fit into a contiguous row from `first` on."""
    _check_contiguous(row)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, n_left = _locate(context, builder, signature, values)
        vector = _as_lanes(context, builder, values[2], lanes, row.dtype)
        with _whole_or_part(builder, n_left) as (whole, part):
            with whole:
                builder.store(vector, address, align=_UNALIGNED)
            with part:
                name = f"llvm.masked.store.{_llvm_suffix(vector.type)}.p0"
                mask = _mask_of_first(builder, n_left)
                _call(builder, name, ir.VoidType(), [vector, address, _INT32(_UNALIGNED), mask])

    return signature_of(types.void, row, types.intp, lanes), generate


def _conversion_to(dtype: Any) -> Any:
    def convert(_: Any, source: Any) -> _Definition:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _as_lanes(context, builder, values[0], source, dtype)

        return signature_of(Lanes(dtype), source), generate

    return _intrinsic(convert)


# These return lanes of that precision, from other lanes or from one number.
single = _conversion_to(types.float32)
double = _conversion_to(types.float64)


@_intrinsic
def where(_: Any, condition: Any, yes: Any, no: Any) -> _Definition:
    """Choose lane by lane, as np.where does. `yes` and `no` may be single numbers."""
    dtype = _common_dtype(yes, no)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if_true = _as_lanes(context, builder, values[1], yes, dtype)
        if_false = _as_lanes(context, builder, values[2], no, dtype)
        return builder.select(values[0], if_true, if_false)

    return signature_of(Lanes(dtype), condition, yes, no), generate


@_intrinsic
def sqrt(_: Any, lanes: Any) -> _Definition:
    """Return the square root of each lane."""
    return signature_of(lanes, lanes), _lane_by_lane("sqrt")


@_intrinsic
def total(_: Any, lanes: Any) -> _Definition:
    """Return the sum of the lanes, added in pairs."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [builder.extract_element(values[0], _INT32(i)) for i in range(LANES)]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=True)
            terms = [builder.fadd(left, right) for left, right in pairs]
        return terms[0]

    return signature_of(lanes.dtype, lanes), generate


def _check_contiguous(row: Any) -> None:
    if row.ndim != 1 or row.layout != "C":
        raise TypeError(f"Lanes need a contiguous row, not {row}.")


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """Return the address of row[first], and how many values there are from there on."""
    row_type = signature.args[0]
    row = context.make_array(row_type)(context, builder, values[0])
    first = values[1]
    vector_type = context.get_value_type(Lanes(row_type.dtype))
    address = builder.bitcast(builder.gep(row.data, [first]), vector_type.as_pointer())
    length = builder.extract_value(row.shape, 0)
    return address, builder.sub(length, first)


def _whole_or_part(builder: Any, n_left: Any) -> Any:
    """Branch, so that only the end of a row pays for a masked load or store."""
    is_whole = builder.icmp_signed(">=", n_left, n_left.type(LANES))
    return builder.if_else(is_whole, likely=True)


def _mask_of_first(builder: Any, n_lanes: Any) -> Any:
    """Return the mask that is true in the first `n_lanes` lanes."""
    indices = ir.VectorType(_INT32, LANES)(list(range(LANES)))
    limit = _broadcast(builder, builder.trunc(n_lanes, _INT32))
    return builder.icmp_signed("<", indices, limit)


def _broadcast(builder: Any, value: Any) -> Any:
    """Return a vector with `value` in every lane: it is put in lane 0, and copied from there."""
    zeros = ir.VectorType(value.type, LANES)(None)
    vector = builder.insert_element(zeros, value, _INT32(0))
    all_from_lane_0 = ir.VectorType(_INT32, LANES)(None)
    return builder.shuffle_vector(vector, vector, all_from_lane_0)


def _common_dtype(*operand_types: Any) -> Any:
    """Return the widest dtype among the lanes, or float64 if all operands are single numbers."""
    dtypes = [operand.dtype for operand in operand_types if isinstance(operand, Lanes)]
    if not dtypes or types.float64 in dtypes:
        return types.float64
    return dtypes[0]


def _as_lanes(context: Any, builder: Any, value: Any, value_type: Any, dtype: Any) -> Any:
    """Convert a single number, or lanes of any precision, to lanes of `dtype`."""
    if not isinstance(value_type, Lanes):
        return _broadcast(builder, context.cast(builder, value, value_type, dtype))
    if value_type.dtype == dtype:
        return value
    convert = builder.fpext if dtype == types.float64 else builder.fptrunc
    return convert(value, context.get_value_type(Lanes(dtype)))


def _llvm_suffix(vector_type: Any) -> str:
    """Return how the names of LLVM's functions spell this type, such as "v16f32"."""
    return f"v{LANES}{vector_type.element.intrinsic_name}"


def _call(builder: Any, name: str, return_type: Any, arguments: Any) -> Any:
    function_type = ir.FunctionType(return_type, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, arguments)


def _lane_by_lane(function: str) -> Callable[..., Any]:
    """Return what generates a call of one of LLVM's functions of one argument."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector_type = values[0].type
        return _call(builder, f"llvm.{function}.{_llvm_suffix(vector_type)}", vector_type, values)

    return generate


def _define_operator(operation: Any, emit: Callable[..., Any], result_dtype: Any = None) -> None:
    """Give lanes an operator of two operands, of which one may be a single number.

    `emit` takes the builder and two vectors of the same type.
    """

    def result_type(left: Any, right: Any) -> Lanes | None:
        if isinstance(left, Lanes) or isinstance(right, Lanes):
            return Lanes(result_dtype or _common_dtype(left, right))
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        dtype = _common_dtype(*signature.args)
        left = _as_lanes(context, builder, values[0], signature.args[0], dtype)
        right = _as_lanes(context, builder, values[1], signature.args[1], dtype)
        return emit(builder, left, right)

    type_callable(operation)(lambda _: result_type)
    for operand_types in [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]:
        lower_builtin(operation, *operand_types)(generate)


def _define_abs() -> None:
    def result_type(operand: Any) -> Lanes | None:
        return operand if isinstance(operand, Lanes) else None

    type_callable(abs)(lambda _: result_type)
    lower_builtin(abs, Lanes)(_lane_by_lane("fabs"))


def _arithmetic(name: str) -> Callable[..., Any]:
    """Return what emits an arithmetic instruction. a × b + c may be fused, but no sum reordered."""
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    """Return what emits a comparison. As in Python, only != holds of NaN."""
    compare = ir.IRBuilder.fcmp_unordered if sign == "!=" else ir.IRBuilder.fcmp_ordered
    return lambda builder, a, b: compare(builder, sign, a, b)


_define_operator(operator.add, _arithmetic("fadd"))
_define_operator(operator.sub, _arithmetic("fsub"))
_define_operator(operator.mul, _arithmetic("fmul"))
_define_operator(operator.truediv, _arithmetic("fdiv"))
_define_operator(operator.lt, _comparison("<"), types.boolean)
_define_operator(operator.le, _comparison("<="), types.boolean)
_define_operator(operator.gt, _comparison(">"), types.boolean)
_define_operator(operator.eq, _comparison("=="), types.boolean)
_define_operator(operator.ne, _comparison("!="), types.boolean)
_define_operator(operator.and_, ir.IRBuilder.and_)
_define_operator(operator.or_, ir.IRBuilder.or_)
_define_abs()
