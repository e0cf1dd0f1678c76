"""Eight or sixteen float32 values, the lanes, that a kernel adds and multiplies as one.

Numba has no such type, and its compiler turns few loops into vector code by itself. LLVM fits the type to the
registers of whichever processor it runs on. No function here checks an index, and each takes a flat array.
"""

# mypy: allow-untyped-decorators

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from cohort.measure.compiled import LANES, LINE, inlined
from cohort.model import FloatArray

_QUARTER = ir.VectorType(ir.FloatType(), 4)

# What a kernel's annotations call the types. Double lanes hold twice as many values, and complex lanes are
# double lanes with the real parts first.
Lanes = Any
ComplexLanes = Any
# An intrinsic takes its arguments' types, and returns its signature and the function that writes its code.
_Intrinsic = tuple[Any, Callable[..., Any]]


class _LanesType(types.Type):  # type: ignore[misc]
    """The types as numba knows them."""

    def __init__(self, width: int) -> None:
        super().__init__(f"lanes{width}")
        self.width = width


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _vector(kind)))
_lanes, _double = _LanesType(LANES), _LanesType(2 * LANES)
_four = types.UniTuple(_lanes, 4)


@intrinsic
def load(_: Any, array: Any, row: Any) -> _Intrinsic:
    """Return a row of an array that has one value a lane in each."""
    return _lanes(_flat(array), types.intp), _load


@intrinsic
def load_double(_: Any, array: Any, row: Any) -> _Intrinsic:
    """Return a row of an array that has two values a lane in each."""
    return _double(_flat(array), types.intp), _load


@intrinsic
def item(_: Any, array: Any, at: Any) -> _Intrinsic:
    """Return one value of an array. Numba's own indexing would first test whether it counts from the end."""

    def write(context: Any, builder: Any, signature: Any, given: Sequence[Any]) -> Any:
        return builder.load(_pointer(context, builder, array, *given))

    return types.float32(_flat(array), types.intp), write


@intrinsic
def store(_: Any, array: Any, row: Any, values: Any) -> _Intrinsic:
    """Set a row of an array whose rows are as wide as the values."""

    def write(context: Any, builder: Any, signature: Any, given: Sequence[Any]) -> None:
        builder.store(given[2], _row(context, builder, array, values, *given[:2]), align=4)

    return types.void(_flat(array), types.intp, values), write


@intrinsic
def zeros(_: Any) -> _Intrinsic:
    """Return a zero in each lane."""
    return _lanes(), lambda *_: _vector(_lanes)(None)


@intrinsic
def double_zeros(_: Any) -> _Intrinsic:
    """Return two zeros in each lane."""
    return _double(), lambda *_: _vector(_double)(None)


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> _Intrinsic:
    """Start to bring a value and its neighbours into the cache. It may lie outside the array."""

    def write(context: Any, builder: Any, signature: Any, given: Sequence[Any]) -> None:
        flag, address = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [address, flag, flag, flag])
        place = builder.bitcast(_pointer(context, builder, array, *given), address)
        # To be read, to be kept in every level of the cache, and as data.
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind), [place, *map(flag, (0, 3, 1))]
        )

    return types.void(array, types.intp), write


@intrinsic
def gather(_: Any, samples: Any, starts: Any, offset: Any) -> _Intrinsic:
    """Return four consecutive samples of each lane's stretch, which begins at its start."""

    def write(context: Any, builder: Any, signature: Any, given: Sequence[Any]) -> Any:
        places = _places(context, builder, signature, given)
        parts = [builder.load(place, align=4) for place in places]
        joined = [_joined(builder, parts[at::4]) for at in range(4)]
        return context.make_tuple(builder, _four, _transposed(builder, joined))

    return _four(_flat(samples), starts, types.intp), write


@intrinsic
def scatter(_: Any, samples: Any, starts: Any, offset: Any, four: Any) -> _Intrinsic:
    """Put four samples of each lane's stretch where `gather` would take them from."""

    def write(context: Any, builder: Any, signature: Any, given: Sequence[Any]) -> None:
        joined = _transposed(builder, [builder.extract_value(given[3], at) for at in range(4)])
        for lane, place in enumerate(_places(context, builder, signature, given)):
            whole, first = joined[lane % 4], lane // 4 * 4
            builder.store(_shuffle(builder, whole, whole, range(first, first + 4)), place, align=4)

    return types.void(_flat(samples), starts, types.intp, _four), write


@intrinsic
def times_i(_: Any, values: Any) -> _Intrinsic:
    """Multiply complex lanes by i."""

    def write(context: Any, builder: Any, signature: Any, given: Sequence[Any]) -> Any:
        return _shuffle(builder, builder.fneg(given[0]), given[0], range(LANES, 3 * LANES))

    return _double(_double), write


@intrinsic
def magnitudes(_: Any, values: Any) -> _Intrinsic:
    """Return each lane's absolute value."""

    def write(context: Any, builder: Any, signature: Any, given: Sequence[Any]) -> Any:
        kind = ir.FunctionType(given[0].type, [given[0].type])
        return builder.call(builder.module.declare_intrinsic(f"llvm.fabs.v{LANES}f32", fnty=kind), given)

    return _lanes(_lanes), write


@intrinsic
def less(_: Any, left: Any, right: Any) -> _Intrinsic:
    """Return a number with one bit for each lane, which is set where the left value is the lesser."""

    def write(context: Any, builder: Any, signature: Any, given: Sequence[Any]) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *given), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_lanes, _lanes), write


@inlined
def add_to_line(sums: FloatArray, line: int, at: int, values: Lanes) -> None:
    """Add the lanes of items `at` and on to a line of sums, each item always to the same place.

    The sums then round alike whatever the number of lanes.
    """
    row = line * (LINE // LANES) + at % LINE // LANES
    store(sums, row, load(sums, row) + values)


def line_totals(sums: FloatArray) -> FloatArray:
    """Return the total of each line."""
    return sums.reshape(-1, LINE) @ np.ones(LINE, np.float32)


def _vector(kind: _LanesType) -> Any:
    return ir.VectorType(ir.FloatType(), kind.width)


def _load(context: Any, builder: Any, signature: Any, given: Sequence[Any]) -> Any:
    return builder.load(_row(context, builder, signature.args[0], signature.return_type, *given), align=4)


def _flat(array: Any) -> Any:
    if (array.dtype, array.ndim, array.layout) != (types.float32, 1, "C"):
        raise TypeError(f"lanes come from a flat, contiguous array of float32, and not from {array}")
    return array


def _pointer(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [at])


def _row(context: Any, builder: Any, kind: Any, lanes: _LanesType, array: Any, row: Any) -> Any:
    first = _pointer(context, builder, kind, array, builder.mul(row, row.type(lanes.width)))
    return builder.bitcast(first, _vector(lanes).as_pointer())


def _places(context: Any, builder: Any, signature: Any, given: Sequence[Any]) -> list[Any]:
    samples, starts, offset = given[:3]
    first = _pointer(context, builder, signature.args[0], samples, offset)
    places = []
    for lane in range(LANES):
        start = builder.load(_pointer(context, builder, signature.args[1], starts, offset.type(lane)))
        # No kernel changes the starts. Without this promise, they would be read again after every store.
        start.set_metadata("invariant.load", builder.module.add_metadata([]))
        places.append(builder.bitcast(builder.gep(first, [start]), _QUARTER.as_pointer()))
    return places


def _shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    """Return the chosen values of two vectors that are laid end to end."""
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(order))(list(order)))


def _joined(builder: Any, parts: Sequence[Any]) -> Any:
    """Return two or four vectors as one."""
    if len(parts) > 2:
        parts = [_joined(builder, parts[:2]), _joined(builder, parts[2:])]
    return _shuffle(builder, parts[0], parts[1], range(2 * parts[0].type.count))


def _transposed(builder: Any, four: Sequence[Any]) -> list[Any]:
    """Take four vectors as squares side by side, and swap the rows and columns of each."""
    low, high = (
        [at + each for at in range(0, LANES, 4) for each in (n, LANES + n, n + 1, LANES + n + 1)]
        for n in (0, 2)
    )
    for _ in range(2):
        four = [_shuffle(builder, four[at], four[at + 2], order) for at in (0, 1) for order in (low, high)]
    return list(four)


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    """Let an operator take lanes on both sides, or a number on one, which then stands for every lane."""

    @type_callable(operation)
    def result_type(_: Any) -> Callable[..., Any]:
        return lambda left, right: next((kind for kind in (_lanes, _double) if kind in (left, right)), None)

    @lower_builtin(operation, _LanesType, _LanesType)
    @lower_builtin(operation, _LanesType, types.Number)
    @lower_builtin(operation, types.Number, _LanesType)
    def write(context: Any, builder: Any, signature: Any, given: Sequence[Any]) -> Any:
        both, lanes = list(given), signature.return_type
        for side, kind in enumerate(signature.args):
            if kind != lanes:
                number = context.cast(builder, given[side], kind, types.float32)
                first = builder.insert_element(_vector(lanes)(None), number, ir.IntType(32)(0))
                both[side] = _shuffle(builder, first, first, [0] * lanes.width)
        return getattr(builder, instruction)(*both, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
