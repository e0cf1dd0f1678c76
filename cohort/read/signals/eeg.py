"""A recording's EEG channels under the job's settings, in microvolts and against their references."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cohort.errors import Notice, RecordError
from cohort.model import Annotation, BoolArray, FloatArray, IntArray, Signal
from cohort.read.edf.fields import MICROVOLTS_PER_UNIT
from cohort.read.profiles import Profile
from cohort.read.recording import Recording, check_one_rate
from cohort.read.settings import SignalSettings
from cohort.read.signals.artifacts import marks_artifact
from cohort.read.signals.channels import REMEDY, find_channels, find_name
from cohort.read.signals.labels import MASTOIDS, derivation, loose, no_such_label, quoted


@dataclass(frozen=True)
class Channel:
    """A usable EEG channel: the signal `labels[0]`, less the mean of any others.

    `indices` are their places in the recording's signals, and `units` what each is read in. `unit` and
    `range_uv` are the first signal's, and the range is flipped with it.
    """

    name: str
    labels: tuple[str, ...]
    indices: tuple[int, ...]
    units: tuple[str, ...]
    rate_hz: float
    range_uv: tuple[float, float]
    inverted: bool

    @property
    def unit(self) -> str:
        """The unit that the electrode's signal is read in."""
        return self.units[0]


class Eeg:
    """A recording's EEG channels. Nothing is decoded until `signal` is called."""

    def __init__(self, settings: SignalSettings, recording: Recording) -> None:
        self.settings = settings
        self.recording = recording
        self._file_name = recording.name
        self._labels = [signal.label for signal in recording.signals]
        self._clipped: dict[str, FloatArray] = {}

        self.profile, self._profile = _profile_for(settings, recording)
        self._montage = find_channels(
            self._file_name,
            recording.signals,
            aliases=settings.channels or self._profile.channels,
            only_aliases=bool(settings.channels),
            chosen=settings.channel,
            subtract_mastoid=settings.subtract_mastoid,
        )
        self.channels = tuple(self._montage.wirings)
        # The channels that are read upside down. Under "auto", whoever looks at the samples adds to them.
        self.inverted: set[str] = set(self.channels) if settings.invert is True else set()
        unknown = self._invert_by_name(settings.invert) if isinstance(settings.invert, tuple) else []
        self.warnings = (*self._profile_warnings(), *self._unit_warnings(), *unknown)

    def channel(self, name: str) -> Channel:
        """Return how a channel is read, or raise `RecordError` where it cannot be."""
        wiring = self._montage.wirings.get(name)
        if wiring is None:
            raise no_such_label(self._file_name, self._labels, [name], REMEDY)
        if isinstance(wiring, RecordError):
            raise RecordError(wiring.code, wiring.message)
        calibrations = [self.recording.calibration(index, self._unit_for(index)) for index in wiring]
        check_one_rate(self.recording, wiring)
        low_uv, high_uv = calibrations[0].range_uv
        return Channel(
            name=name,
            labels=tuple(self._labels[index] for index in wiring),
            indices=wiring,
            units=tuple(calibration.unit for calibration in calibrations),
            rate_hz=self.recording.signals[wiring[0]].rate_hz,
            range_uv=(-high_uv, -low_uv) if name in self.inverted else (low_uv, high_uv),
            inverted=name in self.inverted,
        )

    def pick(self, wanted: str) -> tuple[str, str | None]:
        """Return the channel for an analysis that needs one, and a note where it is a stand-in."""
        if self._montage.chosen:
            return self._montage.chosen, None
        if self._montage.is_biosemi and derivation(wanted) and not self.settings.channels:
            raise RecordError(
                "missing_channel",
                f"{self._file_name} has BioSemi's labels, in which {wanted} is not the {wanted} of the 10-20 "
                "system. Set channel, in the manifest or under [signals], to the electrode to use.",
            )
        if name := find_name(self._montage.wirings, wanted) or self._name_of_label(wanted):
            return name, self._reference_note(name)
        if len(self.channels) == 1:
            only = self.channels[0]
            return only, f'{self._file_name} has no {wanted}, so its only EEG channel, "{only}", is used.'
        found = (
            f"Its EEG channels are {quoted(self.channels)}."
            if self.channels
            else "None of them is recognised as EEG."
        )
        raise no_such_label(self._file_name, self._labels, [wanted], f"{found} {REMEDY}")

    def signal(self, name: str) -> Signal:
        """Return a channel in float32 microvolts at its stored rate, with NaN in gaps."""
        channel = self.channel(name)
        self.recording.expect([*channel.indices, *self._yet_to_read()], needed=len(channel.indices))
        at_limits = np.zeros(self.recording.n_samples(channel.indices[0]), bool)
        samples_uv = self.recording.read(channel.indices[0], unit=channel.unit, at_limits=at_limits)
        for index, unit in zip(channel.indices[1:], channel.units[1:], strict=True):
            reference_uv = self.recording.read(index, unit=unit, at_limits=at_limits)
            reference_uv /= len(channel.indices) - 1
            samples_uv -= reference_uv
        if channel.inverted:
            np.negative(samples_uv, out=samples_uv)
        self._clipped[name] = _share_per_second(
            at_limits, channel.rate_hz, int(self.recording.duration_s + 1e-9)
        )
        return Signal(samples_uv, channel.rate_hz)

    def clipped_per_second(self, name: str) -> FloatArray:
        """Return the share of each whole second's samples at which an electrode is at its digital limits."""
        if name not in self._clipped:
            self.signal(name)
        return self._clipped[name]

    def artifacts(self, name: str, annotations: Sequence[Annotation]) -> tuple[Annotation, ...]:
        """Return the annotations that mark an artifact of this channel, or of the EEG at large."""
        own = (name, *self.channel(name).labels)
        kinds = {(mark.text, mark.channel): mark for mark in annotations}
        marking = {kind for kind, mark in kinds.items() if marks_artifact(mark, own, self._labels)}
        return tuple(mark for mark in annotations if (mark.text, mark.channel) in marking)

    def _invert_by_name(self, names: Sequence[str]) -> list[Notice]:
        """Mark the channels that have these names or labels, and warn of each that the file lacks."""

        def find(name: str) -> str | None:
            return find_name(self._montage.wirings, name) or self._name_of_label(name)

        unknown = []
        for name in names:
            # "C3 C4" is one derivation where the file has it, and otherwise two channels.
            found = [find(name)] if find(name) else [find(word) for word in name.split()]
            if all(found):
                self.inverted.update(filter(None, found))
            else:
                unknown.append(name)
        if not unknown:
            return []
        detail = f"`invert` names {quoted(unknown)}, but {self._file_name} has only {quoted(self.channels)}."
        return [
            Notice("invert_unknown_channel", detail, "Correct the name, or that channel stays as stored.")
        ]

    def _wirings(self) -> dict[str, tuple[int, ...]]:
        return {name: wiring for name, wiring in self._montage.wirings.items() if isinstance(wiring, tuple)}

    def _yet_to_read(self) -> list[int]:
        return [
            index for name, wiring in self._wirings().items() if name not in self._clipped for index in wiring
        ]

    def _name_of_label(self, label: str) -> str | None:
        labelled = [
            name for name, wiring in self._wirings().items() if loose(self._labels[wiring[0]]) == loose(label)
        ]
        return labelled[0] if len(labelled) == 1 else None

    def _reference_note(self, name: str) -> str | None:
        """Say where an electrode is evidently not against its opposite mastoid, which changes amplitudes."""
        wiring = self._wirings().get(name, ())
        named = derivation(self._labels[wiring[0]]) if len(wiring) == 1 else None
        if not named or named.is_bipolar or self.settings.channels or not self.settings.subtract_mastoid:
            return None
        has_mastoid = any(
            other.electrode in MASTOIDS for other in filter(None, map(derivation, self._labels))
        )
        if named.reference == "avg" or (has_mastoid and named.reference != "linked"):
            return (
                f'{self._file_name} has no opposite mastoid to match "{self._labels[wiring[0]]}", '
                "so that signal is used as stored."
            )
        return None

    def _unit_for(self, index: int) -> str | None:
        return self.settings.unit or (None if self.recording.signals[index].unit else self._profile.unit)

    def _profile_warnings(self) -> list[Notice]:
        detect = self._profile.detect
        if self.settings.profile or self.settings.channels or not (detect and detect.warn):
            return []
        meanings = ", ".join(f"{self._profile.channels[name][0]} as {name}" for name in detect.channels)
        detail = (
            f'{self._file_name} has the labels of the profile "{self.profile}", so cohort reads {meanings}.'
        )
        remedy = "Set profile under [signals] to confirm this, or channels to correct it."
        return [Notice("profile_guessed", detail, remedy)]

    def _unit_warnings(self) -> list[Notice]:
        """Say where the EEG is read in a unit that its header contradicts, or that only a guess supplies."""
        stored = {
            self.recording.signals[index].unit for wiring in self._wirings().values() for index in wiring
        }
        if unit := self.settings.unit:
            return [
                Notice(
                    "unit_replaced",
                    f"{self._file_name} gives its EEG in {other}, but it is read in {unit}, as you set.",
                )
                for other in sorted(stored & set(MICROVOLTS_PER_UNIT) - {unit})
            ]
        if "" in stored and self._profile.unit and not self.settings.profile:
            reading = f'It is read in {self._profile.unit}, as in "{self.profile}".'
            return [Notice("unit_guessed", f"{self._file_name} has no EEG unit. {reading}")]
        return []


def _profile_for(settings: SignalSettings, recording: Recording) -> tuple[str | None, Profile]:
    profiles = settings.all_profiles()
    detected = (name for name, profile in profiles.items() if profile.matches(recording.signals))
    name = settings.profile or next(detected, None)
    return name, profiles[name] if name else Profile()


def _places(marked: BoolArray) -> IntArray:
    """Return the marked samples. Few are, so eight at a time are passed over as one number."""
    n_whole = len(marked) // 8 * 8
    eights = np.flatnonzero(marked[:n_whole].view(np.uint64) != 0)
    suspects = np.append(8 * eights[:, None] + np.arange(8), np.arange(n_whole, len(marked)))
    return suspects[marked[suspects]]


def _share_per_second(marked: BoolArray, rate_hz: float, n_seconds: int) -> FloatArray:
    places = _places(marked)
    if rate_hz == (whole_hz := int(rate_hz)) and len(marked) >= n_seconds * whole_hz:
        return (np.bincount(places // whole_hz, minlength=n_seconds)[:n_seconds] / whole_hz).astype(
            np.float32
        )
    edges = np.minimum(np.ceil(np.arange(n_seconds + 1) * rate_hz - 1e-6).astype(np.int64), len(marked))
    shares: FloatArray = np.diff(np.searchsorted(places, edges)) / np.maximum(np.diff(edges), 1)
    return shares.astype(np.float32)
