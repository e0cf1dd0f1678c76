"""One night as an analysis sees it. Whatever several analyses need is computed once."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from cohort.analyses.shared.night_settings import NightSettings
from cohort.errors import TRANSIENT_CODES, Notice, RecordError
from cohort.measure import filters, quality, spans
from cohort.measure.quality import heart
from cohort.measure.quality.bands import BAND_HZ
from cohort.measure.quality.evidence import ChannelEvidence, gather_evidence
from cohort.model import Annotation, BoolArray, FloatArray, Signal, Stage
from cohort.read.night import OpenNight
from cohort.read.signals.eeg import Channel
from cohort.read.signals.electrodes import Electrodes
from cohort.read.signals.heartbeats import Heart
from cohort.stats.seeding import stream

T = TypeVar("T")

# Holds every filtered version of a few channels. A high-density night cycles through it instead.
_CACHE_BYTES = 160 * 2**20
# A channel is filtered whole, so its length decides the memory. This is 72 hours at 512 Hz.
_MOST_SAMPLES = 133_000_000
_LOWEST_RATE_HZ = 10
_MOST_AUTO_CHANNELS = 24


class NightView:
    """A recording with its aligned scoring: all that an analysis gets of a night's files.

    A channel's signals are float32, at a whole rate, and read-only.
    """

    def __init__(self, source: OpenNight, settings: NightSettings, seed: int = 0) -> None:
        self._source = source
        self._eeg = source.eeg
        self._recording = source.recording
        self.settings = settings
        self.record_id = source.record.record_id
        self.hypnogram = source.hypnogram
        self.hypnogram_shift_s = self._eeg.settings.hypnogram_shift_s or 0
        # Where the stages are model-labelled, the classifier's probability for each epoch's.
        self.staging_confidence = source.scoring.confidence
        self.annotations = source.annotations
        self.file_name = self._recording.name
        self.duration_s = self._recording.duration_s
        self.gaps = self._recording.gaps
        self.start, self.start_time = self._recording.start, self._recording.start_time
        # Every signal of the recording, EEG or not.
        self.stored_signals = self._recording.signals
        self.reading_warnings = source.warnings
        self.n_seconds = int(self.duration_s + 1e-9)
        # The stage of each whole second. Quality is judged on all of them, whatever the job keeps.
        self.scored_stages = self.hypnogram.by_second(self.n_seconds)
        self.masked_annotations = tuple(mark for mark in self.annotations if mark.mentions(settings.mask))
        self.masked = spans.touched_seconds(self.masked_annotations, self.n_seconds)
        # The seconds that `mask` or `window_h` leaves out. They are unscored in `stages`, and their epochs
        # are unscored in `kept_hypnogram`.
        self.left_out = self.masked
        if settings.window_h:
            self.left_out = self.masked | spans.outside_window(
                self.hypnogram, settings.window_h, self.n_seconds
            )
        self.stages = np.where(self.left_out, np.int8(Stage.UNSCORED), self.scored_stages)
        self.kept_hypnogram = spans.without_seconds(self.hypnogram, self.left_out)
        self.warnings: list[Notice] = []
        self._seed = seed
        self._stored_rates_hz: dict[str, float] = {}
        self._qualities: dict[str, quality.Quality] = {}
        self._heart = Heart(self._recording, self.scored_stages)
        self._leaks: dict[str, tuple[float, float]] = {}
        self._evidence: dict[str, ChannelEvidence] = {}
        self.asks_for_polarity = self._eeg.settings.invert == "auto"
        # On a dense cap, distant electrodes see a wave with opposite signs, and none of them is wrong.
        self.decides_polarity = self.asks_for_polarity and len(self.channels) <= _MOST_AUTO_CHANNELS
        self._undecided = set(self.channels) if self.decides_polarity else set()
        self._shared: OrderedDict[Hashable, Any] = OrderedDict()

    @property
    def channels(self) -> list[str]:
        """The names of all EEG channels. Reading one may still raise `RecordError`."""
        return list(self._eeg.channels)

    def pick(self, wanted: str) -> str:
        """Return the channel to use where an analysis needs one: the row's, the wanted, or the only."""
        name, note = self._eeg.pick(wanted)
        if note:
            self.warn("stand_in_channel", note)
        return name

    def channel(self, name: str) -> Channel:
        """Return how a channel is read, or raise `RecordError` where it cannot be."""
        self._decide_polarity(name)
        return self._eeg.channel(name)

    def clipped_per_second(self, channel: str) -> FloatArray:
        """Return the share of each second's samples that lie at the digital limits."""
        return self._eeg.clipped_per_second(channel)[: self.n_seconds]

    def annotated_artifacts(self, channel: str) -> tuple[Annotation, ...]:
        """Return the annotations that mark an artifact of this channel, or of the EEG at large."""
        return self._eeg.artifacts(channel, self.annotations)

    def electrodes(self) -> Electrodes | None:
        """Return the electrode positions that come with this night, if any do."""
        return self._source.electrodes()

    def other_signal(self, index: int) -> Signal:
        """Return one of `stored_signals`, such as the ECG or SpO2, at its own rate and in its own unit."""
        samples = self._recording.read(index, unit="uV")
        return Signal(samples, self.stored_signals[index].rate_hz)

    def check_electrode(self, index: int) -> None:
        """Raise `RecordError` where one of `stored_signals` cannot be read as EEG."""
        self._recording.calibration(index, self._eeg.settings.unit)

    def electrode_samples(self, indices: Sequence[int], start_s: float, stop_s: float) -> FloatArray:
        """Return a stretch of several `stored_signals` of one rate, with no reference subtracted."""
        settings = self._eeg.settings
        samples_uv = self._recording.read_many(indices, unit=settings.unit, start_s=start_s, stop_s=stop_s)
        if settings.invert is True:
            np.negative(samples_uv, out=samples_uv)
        elif settings.invert:
            samples_uv[np.isin(indices, self._inverted_electrodes())] *= -1
        return samples_uv

    def rate_hz(self, channel: str) -> int:
        """Return a channel's rate after any resampling, without decoding it."""
        if channel not in self._stored_rates_hz:
            self._stored_rates_hz[channel] = self._eeg.channel(channel).rate_hz
        rate_hz = self._stored_rates_hz[channel]
        if rate_hz < _LOWEST_RATE_HZ:
            raise RecordError(
                "low_rate",
                f"{channel} is sampled at {rate_hz:g} Hz, too slowly to be EEG. Choose another channel.",
            )
        if rate_hz * self.duration_s > _MOST_SAMPLES:
            raise RecordError(
                "too_large",
                f"{channel} has {rate_hz * self.duration_s / 1e6:,.0f} million samples "
                f"({self.duration_s / 3600:.3g} hours at {rate_hz:g} Hz), and the limit is "
                f"{_MOST_SAMPLES // 10**6} million. Split it into nights, or export it at a lower rate.",
            )
        return round(rate_hz)

    def signal(self, channel: str) -> Signal:
        """Return the raw signal: `n_seconds` times its rate in samples, with NaN in gaps."""
        rate_hz = self.rate_hz(channel)
        self._decide_polarity(channel)

        def decode() -> FloatArray:
            stored = self._eeg.signal(channel)
            samples_uv = filters.at_whole_rate(stored.samples_uv, stored.rate_hz, self.n_seconds)
            if self.removes_ecg:
                self._leaks[channel] = heart.leak_uv(samples_uv, rate_hz, self._heart.some_beats.times_s)
                return heart.without_leak(samples_uv, rate_hz, self._heart.all_beats)
            return samples_uv

        return Signal(self.shared(("raw", channel), decode), rate_hz)

    def band_passed(self, channel: str) -> FloatArray:
        """Return the band-passed signal, `y` in the manual, with NaN in gaps."""
        self._decide_polarity(channel)

        def compute() -> FloatArray:
            raw = self.signal(channel)
            return filters.band_pass(raw.samples_uv, self.rate_hz(channel), *self.settings.band_hz)

        return self.shared(("band_passed", channel), compute)

    def quality(self, channel: str) -> quality.Quality:
        """Return the channel's outlier and artifact marks, one a second."""
        if channel not in self._qualities:
            self._qualities[channel] = quality.assess(
                self.signal(channel).samples_uv,
                self.band_passed(channel),
                self.rate_hz(channel),
                self.scored_stages,
                start_s=self.hypnogram.start_s,
                annotated=[(mark.onset_s, mark.duration_s) for mark in self.annotated_artifacts(channel)],
                outlier_z=self.settings.outlier_z,
                artifact_sd_ratio=self.settings.artifact_sd_ratio,
            )
        return self._qualities[channel]

    def unusable(self, channel: str) -> BoolArray:
        """Return the seconds that hold an artifact of this channel, or that the job leaves out."""
        return self.quality(channel).artifact | self.left_out

    def evidence(self, channel: str) -> ChannelEvidence:
        """Return what the verdict on a channel rests on. It does not depend on the job's band-pass."""
        self._decide_polarity(channel)
        if channel not in self._evidence:
            raw_uv, rate_hz = self.signal(channel).samples_uv, self.rate_hz(channel)
            is_usual = self.settings.band_hz == BAND_HZ
            filtered_uv = (
                self.band_passed(channel) if is_usual else filters.band_pass(raw_uv, rate_hz, *BAND_HZ)
            )
            artifact = self.quality(channel).artifact
            self._evidence[channel] = gather_evidence(raw_uv, filtered_uv, rate_hz, self.hypnogram, artifact)
        return self._evidence[channel]

    @property
    def removes_ecg(self) -> bool:
        """Whether the job asks for the ECG to be subtracted, and this night has heartbeats to go by."""
        return self.settings.remove_ecg and len(self._heart.all_beats) > 0

    def ecg_leak_uv(self, channel: str) -> tuple[float, float]:
        """Return the size of the heartbeat in a channel before any removal, and what chance would give."""
        samples_uv = self.signal(channel).samples_uv
        if channel not in self._leaks:
            self._leaks[channel] = heart.leak_uv(
                samples_uv, self.rate_hz(channel), self._heart.some_beats.times_s
            )
        return self._leaks[channel]

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return a value that another analysis may need too. The key holds all that it depends on.

        `compute` must not warn: which analysis computes a value first depends on the store's history.
        """
        if key not in self._shared:
            value = compute()
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            self._shared[key] = value
            self._evict()
        self._shared.move_to_end(key)
        return cast("T", self._shared[key])

    def warn(self, code: str, detail: str, remedy: str = "") -> None:
        """Add a warning to this night's rows in `records` and `night_warnings`."""
        if (notice := Notice(code, detail, remedy)) not in self.warnings:
            self.warnings.append(notice)

    def rng(self, *purpose: object) -> np.random.Generator:
        """Return a random stream for this night. The analysis must set `draws_within_a_night`."""
        return stream(self._seed, self.record_id, *purpose)

    def _decide_polarity(self, channel: str) -> None:
        """Under `invert = "auto"`, look at a channel as it is stored, once, before anybody else gets it."""
        if channel not in self._undecided:
            return
        self._undecided.remove(channel)
        if (found := self.evidence(channel)).is_upside_down:
            self._eeg.inverted.add(channel)
            self._evidence[channel] = found.flipped()
            for key in (("raw", channel), ("band_passed", channel)):
                if key in self._shared:
                    self._shared[key] = -self._shared[key]
                    self._shared[key].flags.writeable = False

    def _inverted_electrodes(self) -> list[int]:
        """Return the places of the flipped channels' electrodes among `stored_signals`."""
        places: list[int] = []
        for name in self.channels:
            try:
                channel = self.channel(name)
            except RecordError as error:
                if error.code in TRANSIENT_CODES:
                    raise
            else:
                places += channel.indices[:1] if channel.inverted else []
        return places

    def _evict(self) -> None:
        sizes = {key: value.nbytes for key, value in self._shared.items() if isinstance(value, np.ndarray)}
        excess = sum(sizes.values()) - _CACHE_BYTES
        for key in list(sizes)[:-2]:
            if excess > 0:
                excess -= sizes[key]
                del self._shared[key]
