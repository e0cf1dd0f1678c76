"""From a signal's stored bytes to microvolts."""

import math
from dataclasses import dataclass

import numpy as np

from cohort.errors import RecordError
from cohort.model import BoolArray, FloatArray, IntArray
from cohort.read.edf.fields import MICROVOLTS_PER_UNIT, voltage_unit
from cohort.read.edf.header import SignalHeader
from cohort.read.edf.stored_bytes import ByteArray

# Far beyond any amplifier, and small enough that a square still fits in a float32.
_LARGEST_UV = 1e15


@dataclass(frozen=True)
class Calibration:
    """The straight line from a signal's stored integers to microvolts."""

    unit: str
    gain_uv: float
    offset_uv: float
    range_uv: tuple[float, float]
    digital_range: tuple[int, int]
    sample_bytes: int

    def integers(self, block: ByteArray) -> IntArray:
        """Return the stored integers, one row a record: a view where they have 16 bits."""
        low, high = self.digital_range
        # Limits of 0 and 65535 leave no doubt that the writer stored unsigned integers.
        is_unsigned = low >= 0 and high > 2 ** (8 * self.sample_bytes - 1)
        if self.sample_bytes == 2:
            return block.view("<u2" if is_unsigned else "<i2")
        top = block[:, 2::3] if is_unsigned else block[:, 2::3].view(np.int8)
        integers: IntArray = (
            (top.astype(np.int32) << 16) | (block[:, 1::3].astype(np.int32) << 8) | block[:, ::3]
        )
        return integers

    def scale(self, integers: IntArray, out: FloatArray) -> None:
        """Write the integers into `out` as microvolts."""
        np.multiply(integers, self.gain_uv, out=out, dtype=out.dtype)
        out += self.offset_uv

    def scale_and_mark(self, records: IntArray, out: FloatArray, at_limits: BoolArray, is_long: bool) -> None:
        """Scale whole records, and mark the samples that are at or beyond the digital limits."""
        low, high = self.digital_range
        # A maximum of 32768 is a common slip for 32767, the most that can be stored.
        high -= high == 2 ** (8 * self.sample_bytes - 1)
        if is_long and out.dtype == np.float32:
            from cohort.measure.compiled import stored_integers

            stored_integers.scale_and_mark(
                records, (self.gain_uv, self.offset_uv), (low, high), out, at_limits
            )
        else:
            integers = records.reshape(-1)
            self.scale(integers, out)
            at_limits |= (integers <= low) | (integers >= high)


def calibrate(name: str, signal: SignalHeader, sample_bytes: int, unit: str | None) -> Calibration:
    """Return a signal's calibration, or raise `RecordError`. `unit` replaces the header's."""
    subject = f'"{signal.label}" in {name}'
    if not signal.samples_per_record:
        raise RecordError("no_samples", f"{subject} has no samples. Choose another channel.")
    physical, digital = (signal.physical_min, signal.physical_max), (signal.digital_min, signal.digital_max)
    for kind, (low, high) in (("physical", physical), ("digital", digital)):
        if math.isnan(low + high):
            raise _uncalibrated(subject, f"a {kind} limit is not a number")
        if low == high:
            raise _uncalibrated(subject, f"its {kind} minimum and maximum are both {low:g}")
    known = known_unit(subject, signal.unit, unit)
    low_uv, high_uv = (limit * MICROVOLTS_PER_UNIT[known] for limit in physical)
    gain_uv = (high_uv - low_uv) / (digital[1] - digital[0])
    offset_uv = low_uv - gain_uv * digital[0]
    largest_uv = abs(gain_uv) * 256**sample_bytes + abs(offset_uv)
    if not 1 / _LARGEST_UV < abs(gain_uv) <= largest_uv < _LARGEST_UV or max(map(abs, digital)) > 2**32:
        raise _uncalibrated(subject, f"its limits give {gain_uv:g} uV a step, from {offset_uv:g} uV")
    range_uv = (min(low_uv, high_uv), max(low_uv, high_uv))
    return Calibration(
        known, gain_uv, offset_uv, range_uv, (round(min(digital)), round(max(digital))), sample_bytes
    )


def known_unit(subject: str, stored: str, given: str | None) -> str:
    """Return the voltage that a signal is read in: the given unit, or else the stored one."""
    if known := voltage_unit(stored if given is None else given):
        return known
    if given is not None:
        raise RecordError("unknown_unit", f'The unit "{given}" is not known. Give V, mV, uV or nV.')
    cause = f'has the unit "{stored}", which is not a known unit of voltage' if stored else "has no unit"
    raise RecordError(
        "unknown_unit", f"{subject} {cause}. Set unit to V, mV, uV or nV, in the manifest or under [signals]."
    )


def _uncalibrated(subject: str, cause: str) -> RecordError:
    return RecordError(
        "no_calibration",
        f"{subject} has no calibration: {cause}. Choose another channel, or export it again.",
    )
