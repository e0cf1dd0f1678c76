"""The forward and backward band-pass as a recursion, on sixteen overlapping stretches side by side.

The usual form of a section loses float32's digits where a pole is far below the sampling rate. These sections
keep their output and its last change instead, which loses few.
"""

from functools import lru_cache

import numpy as np

from cohort.measure.compiled import aligned, inlined, kernel, read_only
from cohort.measure.compiled.lanes import LANES, gather, load, scatter, store
from cohort.model import FloatArray, IntArray

# Rows that go through all the sections before the next ones do: a tile stays in the first-level cache.
# A power of two would make the lanes compete for the same few places in it.
_TILE = 272
# Longer lanes waste less on settling, and shorter ones need less memory.
_MARGINS_A_LANE = 8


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
    margin = -(-len(ends[0]) // _TILE) * _TILE
    n_pieces = max(1, len(out) // (_MARGINS_A_LANE * margin * LANES))
    length = -(-len(out) // (LANES * n_pieces * _TILE)) * _TILE
    # The last lanes overlap, so that none runs past the end.
    starts = np.minimum(np.arange(LANES * n_pieces) * length, len(out) - length)
    rows, state = aligned((length + 2 * margin) * LANES), aligned(8 * LANES)
    for piece in starts.reshape(-1, LANES):
        _filter(read_only(samples), *ends, piece, margin, *_design(*band), rows, state, out)


@lru_cache(maxsize=16)
def _design(low: float, high: float) -> tuple[FloatArray, float]:
    """Return each section's pull towards zero and the share of a change that it keeps, and the gain.

    Each numerator is 1 - z^-2.
    """
    warped_low, warped_high = np.tan(np.pi * np.array([low, high]))
    width = warped_high - warped_low
    scaled = np.exp(1j * np.pi * np.array([5, 7]) / 8) * width / 2
    root = np.sqrt(scaled**2 - warped_low * warped_high)
    analogue = np.column_stack([scaled + root, scaled - root]).ravel()
    poles = (1 + analogue) / (1 - analogue)
    sections = np.column_stack([np.abs(1 - poles) ** 2, np.abs(poles) ** 2])
    return sections.astype(np.float32).ravel(), float(width**4 / np.prod(np.abs(1 - analogue) ** 2))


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
    state: FloatArray,
    out: FloatArray,
) -> None:
    n_rows = len(rows) // LANES
    _fill(samples, before, after, starts, -margin, rows)
    # An endless run of the first sample gives no output, and an amplifier's offset would use up digits.
    offset = load(rows, 0)
    state[:] = 0
    for at in range(0, n_rows, _TILE):
        tile = rows[at * LANES :]
        _fill(samples, before, after, starts, at - margin, tile)
        for row in range(_TILE):
            store(tile, row, load(tile, row) - offset)
        _advance(rows, at, 1, sections, gain, state)
    state[:] = 0
    for at in range(n_rows - _TILE, margin - _TILE, -_TILE):
        _advance(rows, at + _TILE - 1, -1, sections, gain, state)
        if at < n_rows - margin:
            for row in range(at, at + _TILE, 4):
                four = load(rows, row), load(rows, row + 1), load(rows, row + 2), load(rows, row + 3)
                scatter(out, starts, row - margin, four)


@inlined
def _fill(
    samples: FloatArray, before: FloatArray, after: FloatArray, starts: IntArray, shift: int, tile: FloatArray
) -> None:
    """Fill a tile with the samples from `shift` after each lane's start."""
    if starts[0] + shift >= 0 and starts[-1] + shift + _TILE <= len(samples):
        for row in range(0, _TILE, 4):
            four = gather(samples, starts, shift + row)
            for each in range(4):
                store(tile, row + each, four[each])
        return
    for lane in range(LANES):
        for row in range(_TILE):
            at = starts[lane] + shift + row
            if at < 0:
                value = before[max(at, -len(before))]
            else:
                value = samples[at] if at < len(samples) else after[min(at - len(samples), len(after) - 1)]
            tile[row * LANES + lane] = value


@inlined
def _advance(
    rows: FloatArray, first: int, direction: int, sections: FloatArray, gain: float, state: FloatArray
) -> None:
    """Put a tile through the four sections, two at a time: the state of so many fits in the registers."""
    for at in (0, 4):
        pull, kept, next_pull, next_kept = sections[at], sections[at + 1], sections[at + 2], sections[at + 3]
        level, change = load(state, at), load(state, at + 1)
        next_level, next_change = load(state, at + 2), load(state, at + 3)
        for row in range(first, first + direction * _TILE, direction):
            new = (load(rows, row) + kept * change) - pull * level
            level, change, value = level + new, new, new + change
            new = (value + next_kept * next_change) - next_pull * next_level
            next_level, next_change, value = next_level + new, new, new + next_change
            store(rows, row, value * gain if at else value)
        store(state, at, level)
        store(state, at + 1, change)
        store(state, at + 2, next_level)
        store(state, at + 3, next_change)
