"""Fourier transforms of several real windows at once, one in each lane.

SciPy's FFT takes four windows at a time, and cannot reduce a spectrum while it is still in the cache. This
one works in place, by decimation in frequency, on one row of lanes for each sample. It takes each pair of
samples for one complex number, which halves the transform's size. The first pass, `split`, is left to the
caller, who can make it while the samples are still in the registers.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cohort.measure.compiled import inlined
from cohort.measure.compiled.lanes import ComplexLanes, Lanes, item, load, load_double, store, times_i
from cohort.model import FloatArray, IntArray

# So many pairs stay in the first-level cache, and get all their remaining passes before the next get any.
_CACHED_PAIRS = 256
_SIN_THIRD = np.sin(2 * np.pi / 3)
_COS_1, _COS_2 = np.cos(0.4 * np.pi), np.cos(0.8 * np.pi)
_SIN_1, _SIN_2 = np.sin(0.4 * np.pi), np.sin(0.8 * np.pi)


_Turn = Callable[[ComplexLanes, FloatArray, int], ComplexLanes]


class Plan(NamedTuple):
    """How to transform windows of one size."""

    # For each pass after the first: the radix, the first and the last pair plus one, and the size of the
    # transforms in them.
    passes: IntArray
    # The cosine and sine of each multiple of the smallest twiddle factor's angle.
    twiddles: FloatArray
    # For each bin, the row in which it ends up and that of its mirror image.
    rows: IntArray


@lru_cache(maxsize=8)
def plan_for(size: int) -> Plan:
    """Return the plan for a multiple of four that has no prime factor above 5."""
    factors, rest, n_pairs = [], size // 4, size // 2
    for radix in (4, 2, 3, 5):
        while rest % radix == 0:
            factors.append(radix)
            rest //= radix
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64).view(np.float32)
    rows, bins = 2 * np.arange(n_pairs).reshape(2, *factors).T.ravel(), np.arange(n_pairs + 1)
    mirrored = np.column_stack([rows[bins % n_pairs], rows[-bins % n_pairs]])
    return Plan(np.array(list(_passes(factors, 0, n_pairs, n_pairs // 2))), twiddles, mirrored)


def _passes(factors: list[int], first: int, stop: int, size: int) -> Iterator[tuple[int, int, int, int]]:
    if factors:
        yield factors[0], first, stop, size
        part = size // factors[0]
        together = part if size > _CACHED_PAIRS else stop - first
        for at in range(first, stop, together):
            yield from _passes(factors[1:], at, at + together, part)


@inlined
def split(
    rows: FloatArray, plan: Plan, row: int, early: tuple[Lanes, Lanes], late: tuple[Lanes, Lanes]
) -> None:
    """Take in the two samples from an even `row` of a window's first half, and those of its second half."""
    real, imaginary, other = early[0] - late[0], early[1] - late[1], row + len(plan.twiddles) // 4
    cosine, sine = item(plan.twiddles, 2 * row), item(plan.twiddles, 2 * row + 1)
    store(rows, row, early[0] + late[0])
    store(rows, row + 1, early[1] + late[1])
    store(rows, other, real * cosine - imaginary * sine)
    store(rows, other + 1, imaginary * cosine + real * sine)


@inlined
def transform(rows: FloatArray, plan: Plan) -> None:
    """Replace what `split` left in the rows by what `squares` takes."""
    passes, twiddles = plan.passes, plan.twiddles
    for number in range(len(passes)):
        radix, first, stop, size = passes[number, 0], passes[number, 1], passes[number, 2], passes[number, 3]
        if radix == 5:
            _pass(_butterfly_5, 5, rows, twiddles, first, stop, size)
        elif radix == 4:
            _pass(_butterfly_4, 4, rows, twiddles, first, stop, size)
        elif radix == 3:
            _pass(_butterfly_3, 3, rows, twiddles, first, stop, size)
        else:
            _pass(_butterfly_2, 2, rows, twiddles, first, stop, size)


@inlined
def _pass(
    butterfly: Callable[..., None],
    radix: int,
    rows: FloatArray,
    twiddles: FloatArray,
    first: int,
    stop: int,
    size: int,
) -> None:
    gap, step = size // radix, len(twiddles) // 2 // size
    for start in range(first, stop, size):
        butterfly(_unturned, rows, start, gap, twiddles, 0)
    for angle in range(1, gap):
        for at in range(first + angle, stop, size):
            butterfly(_turned, rows, at, gap, twiddles, angle * step)


@inlined
def squares(rows: FloatArray, plan: Plan, k: int) -> Lanes:
    """Return each window's squared magnitude at a bin, from the transforms of its even and odd samples."""
    ahead, mirrored = plan.rows[k, 0], plan.rows[k, 1]
    a, b, c, d = load(rows, ahead), load(rows, ahead + 1), load(rows, mirrored), load(rows, mirrored + 1)
    cosine, sine = plan.twiddles[2 * k], plan.twiddles[2 * k + 1]
    real = (a + c) + cosine * (b + d) - sine * (c - a)
    imaginary = (b - d) + cosine * (c - a) + sine * (b + d)
    return 0.25 * (real * real + imaginary * imaginary)


@inlined
def _unturned(values: ComplexLanes, twiddles: FloatArray, angle: int) -> ComplexLanes:
    """Stand in for `_turned` at an angle of zero. A test of the angle would cost a fifth of a butterfly."""
    return values


@inlined
def _turned(values: ComplexLanes, twiddles: FloatArray, angle: int) -> ComplexLanes:
    return values * item(twiddles, 2 * angle) + times_i(values) * item(twiddles, 2 * angle + 1)


@inlined
def _butterfly_2(turn: _Turn, rows: FloatArray, at: int, gap: int, twiddles: FloatArray, angle: int) -> None:
    a, b = load_double(rows, at), load_double(rows, at + gap)
    store(rows, at, a + b)
    store(rows, at + gap, turn(a - b, twiddles, angle))


@inlined
def _butterfly_3(turn: _Turn, rows: FloatArray, at: int, gap: int, twiddles: FloatArray, angle: int) -> None:
    a, b, c = load_double(rows, at), load_double(rows, at + gap), load_double(rows, at + 2 * gap)
    middle, side = a - 0.5 * (b + c), times_i(_SIN_THIRD * (b - c))
    store(rows, at, a + (b + c))
    store(rows, at + gap, turn(middle - side, twiddles, angle))
    store(rows, at + 2 * gap, turn(middle + side, twiddles, 2 * angle))


@inlined
def _butterfly_4(turn: _Turn, rows: FloatArray, at: int, gap: int, twiddles: FloatArray, angle: int) -> None:
    a, b = load_double(rows, at), load_double(rows, at + gap)
    c, d = load_double(rows, at + 2 * gap), load_double(rows, at + 3 * gap)
    even, odd, middle, side = a + c, b + d, a - c, times_i(b - d)
    store(rows, at, even + odd)
    store(rows, at + gap, turn(middle - side, twiddles, angle))
    store(rows, at + 2 * gap, turn(even - odd, twiddles, 2 * angle))
    store(rows, at + 3 * gap, turn(middle + side, twiddles, 3 * angle))


@inlined
def _butterfly_5(turn: _Turn, rows: FloatArray, at: int, gap: int, twiddles: FloatArray, angle: int) -> None:
    a, b, c = load_double(rows, at), load_double(rows, at + gap), load_double(rows, at + 2 * gap)
    d, e = load_double(rows, at + 3 * gap), load_double(rows, at + 4 * gap)
    outer, inner, outer_gap, inner_gap = b + e, c + d, b - e, c - d
    store(rows, at, a + outer + inner)
    middle, side = a + _COS_1 * outer + _COS_2 * inner, times_i(_SIN_1 * outer_gap + _SIN_2 * inner_gap)
    store(rows, at + gap, turn(middle - side, twiddles, angle))
    store(rows, at + 4 * gap, turn(middle + side, twiddles, 4 * angle))
    middle, side = a + _COS_2 * outer + _COS_1 * inner, times_i(_SIN_2 * outer_gap - _SIN_1 * inner_gap)
    store(rows, at + 2 * gap, turn(middle - side, twiddles, 2 * angle))
    store(rows, at + 3 * gap, turn(middle + side, twiddles, 3 * angle))
