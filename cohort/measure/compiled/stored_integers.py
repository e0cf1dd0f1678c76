"""Scaling a signal's stored integers, and marking those at its limits, in one pass."""

# mypy: allow-untyped-decorators

from typing import Any

import numpy as np
from numba.extending import intrinsic

from cohort.measure.compiled import kernel
from cohort.model import BoolArray, FloatArray, IntArray


def scale_and_mark(
    records: IntArray, line: tuple[float, float], limits: tuple[int, int], out: FloatArray, marks: BoolArray
) -> None:
    """Fill `out` with the integers times a gain plus an offset, and set the marks of those at either limit.

    `records` has one row a record, and may be some columns of a wider array.
    """
    if not records[0].flags.c_contiguous or not records.size == len(out) == len(marks):
        raise ValueError("each record must be contiguous, and each of its samples needs a place and a mark")
    _scale(records, np.float32(line[0]), np.float32(line[1]), *limits, out, marks)


@kernel
def _scale(
    records: IntArray,
    gain: np.float32,
    offset: np.float32,
    low: int,
    high: int,
    out: FloatArray,
    marks: BoolArray,
) -> None:
    size = records.shape[1]
    for record in range(len(records)):
        integers, own = _contiguous(records[record]), out[record * size :]
        least = most = integers[0]
        for at in range(size):
            own[at] = np.float32(integers[at]) * gain + offset
            least, most = min(least, integers[at]), max(most, integers[at])
        if least <= low or most >= high:
            own_marks = marks[record * size :]
            for at in range(size):
                own_marks[at] |= (integers[at] <= low) | (integers[at] >= high)


@intrinsic
def _contiguous(_: Any, array: Any) -> Any:
    """Tell the compiler that an array has no gaps, without which it would take one value at a time."""
    return array.copy(layout="C")(array), lambda context, builder, signature, given: given[0]
