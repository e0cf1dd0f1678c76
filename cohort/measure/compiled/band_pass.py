"""The forward and backward band-pass as a recursion, on overlapping stretches side by side.

The usual form of a section loses float32's digits where a pole is far below the sampling rate. These sections
keep their output and its last change instead, which loses few.
"""

from functools import lru_cache

import numpy as np

from cohort.measure.compiled import LANES, LINE, aligned, inlined, kernel, read_only
from cohort.measure.compiled.lanes import Lanes, gather, load, prefetch, scatter, store, zeros
from cohort.model import FloatArray, IntArray

# The stretches are a multiple of this, and not of the lanes, so that every processor rounds alike.
_STRETCHES = 16
# Longer lanes waste less on settling, and shorter ones need less memory.
_MARGINS_A_LANE = 12
# The rows that are fetched, filtered and put back in turn. In one loop, those steps would lack registers.
_BLOCK = 64
# How far ahead of the filter the samples are fetched. The processor cannot foresee so many places at once.
_AHEAD = 128
# The rows by which `_advance` delays its output. The backward pass undoes the forward pass's delay.
_DELAY = 3

# A section's level before its last change, that change, and what it hands on.
_Section = tuple[Lanes, Lanes, Lanes]
_State = tuple[_Section, _Section, _Section, _Section]


def filter_stretch(
    samples: FloatArray,
    ends: tuple[FloatArray, FloatArray],
    band: tuple[float, float],
    out: FloatArray,
) -> None:
    """Fill `out` with the filtered samples.

    `ends` continue the samples on each side for as long as the filter takes to settle, and `band` is in
    cycles a sample.
    """
    margin = -(-(len(ends[0]) + _DELAY) // LINE) * LINE
    n_pieces = max(1, len(out) // (_MARGINS_A_LANE * margin * _STRETCHES))
    # An odd number of cache lines, or the lanes would compete for the same few places in the cache.
    length = (-(-len(out) // (_STRETCHES * n_pieces * LINE)) | 1) * LINE
    # The last lanes overlap, so that none runs past the end.
    starts = np.minimum(np.arange(_STRETCHES * n_pieces) * length, len(out) - length)
    rows = aligned((length + 2 * margin) * LANES)
    for piece in starts.reshape(-1, LANES):
        _filter(read_only(samples), *ends, piece, margin, *_design(*band), rows, out)


@lru_cache(maxsize=16)
def _design(low: float, high: float) -> tuple[FloatArray, float]:
    """Return each section's pull towards zero and the share of a change that it keeps, and the gain.

    Each numerator is 1 - z^-2. A coefficient fills a row of lanes, and is read anew for every sample, which
    leaves the registers to the state.
    """
    warped_low, warped_high = np.tan(np.pi * np.array([low, high]))
    width = warped_high - warped_low
    scaled = np.exp(1j * np.pi * np.array([5, 7]) / 8) * width / 2
    root = np.sqrt(scaled**2 - warped_low * warped_high)
    analogue = np.column_stack([scaled + root, scaled - root]).ravel()
    poles = (1 + analogue) / (1 - analogue)
    pulls = np.abs(1 - poles) ** 2
    sections = aligned(2 * len(poles) * LANES)
    sections[:] = np.column_stack([pulls, np.abs(poles) ** 2 - pulls]).repeat(LANES)
    return sections, float(width**4 / np.prod(np.abs(1 - analogue) ** 2))


@kernel
def _filter(
    samples: FloatArray,
    before: FloatArray,
    after: FloatArray,
    starts: IntArray,
    margin: int,
    sections: FloatArray,
    gain: float,
    rows: FloatArray,
    out: FloatArray,
) -> None:
    n_rows, still = len(rows) // LANES, (zeros(), zeros(), zeros())
    _fill(samples, before, after, starts, -margin, rows[: 4 * LANES], zeros(), 1.0)
    # An endless run of the first sample gives no output, and an amplifier's offset would use up digits.
    offset, state = load(rows, 0), (still, still, still, still)
    for at in range(0, n_rows, _BLOCK):
        block = rows[at * LANES : (at + _BLOCK) * LANES]
        _fill(samples, before, after, starts, at - margin, block, offset, gain)
        for row in range(len(block) // LANES):
            prefetch(samples, starts[row & (LANES - 1)] + at - margin + row + _AHEAD)
            value, state = _advance(load(block, row), sections, state)
            store(block, row, value)
    state = (still, still, still, still)
    for stop in range(n_rows, margin, -_BLOCK):
        at = max(stop - _BLOCK, margin)
        for row in range(stop - 1, at - 1, -1):
            prefetch(out, starts[row & (LANES - 1)] + row - margin - _AHEAD)
            value, state = _advance(load(rows, row), sections, state)
            store(rows, row, value)
        # Where two stretches overlap, the later one is then always written last.
        for row in range(min(stop, n_rows - margin) - 4, at - 4, -4):
            a, b, c, d = load(rows, row), load(rows, row + 1), load(rows, row + 2), load(rows, row + 3)
            scatter(out, starts, row - margin, (a * gain, b * gain, c * gain, d * gain))


@inlined
def _fill(
    samples: FloatArray,
    before: FloatArray,
    after: FloatArray,
    starts: IntArray,
    shift: int,
    rows: FloatArray,
    offset: Lanes,
    gain: float,
) -> None:
    """Fill the rows with the samples from `shift` after each lane's start, less the offset, and scaled."""
    n_rows = len(rows) // LANES
    if starts[0] + shift >= 0 and starts[-1] + shift + n_rows <= len(samples):
        for row in range(0, n_rows, 4):
            four = gather(samples, starts, shift + row)
            for each in range(4):
                store(rows, row + each, (four[each] - offset) * gain)
        return
    for lane in range(LANES):
        for row in range(n_rows):
            at = starts[lane] + shift + row
            if at < 0:
                value = before[max(at, -len(before))]
            else:
                value = samples[at] if at < len(samples) else after[min(at - len(samples), len(after) - 1)]
            rows[row * LANES + lane] = value
    for row in range(n_rows):
        store(rows, row, (load(rows, row) - offset) * gain)


@inlined
def _advance(value: Lanes, sections: FloatArray, state: _State) -> tuple[Lanes, _State]:
    """Give each section what the one before it made of the last row, so that none waits for another."""
    fourth = _section(state[2][2], load(sections, 6), load(sections, 7), state[3])
    third = _section(state[1][2], load(sections, 4), load(sections, 5), state[2])
    second = _section(state[0][2], load(sections, 2), load(sections, 3), state[1])
    first = _section(value, load(sections, 0), load(sections, 1), state[0])
    return fourth[2], (first, second, third, fourth)


@inlined
def _section(value: Lanes, pull: Lanes, kept: Lanes, state: _Section) -> _Section:
    level, change, _ = state
    new = (value - pull * level) + kept * change
    return level + change, new, new + change
