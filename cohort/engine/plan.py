"""Deciding what is stale, and why. Planning changes nothing on disk."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import cohort
from cohort.analyses import ALWAYS_ON
from cohort.buckets import REQUESTS_AT_ONCE, BucketPath, any_path
from cohort.engine.fingerprints import SharedFingerprint, difference, settings_key
from cohort.engine.inputs import stamp_of, status_of
from cohort.engine.progress import say_step
from cohort.errors import FILE_FAULTS, MACHINE_FAULTS, TRANSIENT_CODES, RecordError
from cohort.model import Record
from cohort.read.file_faults import file_faults
from cohort.read.night import input_files
from cohort.read.recordings.companions import companions, mne_format
from cohort.store import partitions
from cohort.store.layout import Layout
from cohort.store.ledger import Entry, Outcome
from cohort.store.set_aside import SetAside
from cohort.store.stamps import Stamp
from cohort.text import counted, some_of

T = TypeVar("T")
R = TypeVar("R")

_HASHING_THREADS = 4
_FILES_WORTH_A_WORD = 200


@dataclass
class NightPlan:
    """What to do about one night."""

    record: Record
    # Its ledger entry, with today's paths and stamps.
    entry: Entry
    # By analysis, why it must be computed.
    stale: dict[str, str] = field(default_factory=dict)
    # By analysis, the failure of a file that it needs and that cannot be reached.
    blocked: dict[str, RecordError] = field(default_factory=dict)
    n_bytes: int = 0
    # By analysis, the message of a failure that is the machine's and not the night's.
    lost: dict[str, str] = field(default_factory=dict)
    # By analysis, the good outcome that a change of settings replaces.
    replaced: dict[str, Outcome] = field(default_factory=dict)
    # The analyses whose outcome under today's settings was set aside by an earlier run, and comes back.
    restored: list[str] = field(default_factory=list)

    def receive(self, receipt: Entry) -> Entry:
        """Take in a worker's receipt, and return what the ledger should keep of it.

        A good outcome stays in the ledger through a machine's fault, as the proof that the night can be read.
        """
        before, kept = self.entry.outcomes, {}
        for name, outcome in receipt.outcomes.items():
            was_good = name in before and not before[name].error
            is_unchanged = was_good and all(
                before[name].fingerprint.get(role) == outcome.fingerprint.get(role) for role in receipt.paths
            )
            if outcome.error in FILE_FAULTS or (outcome.error in MACHINE_FAULTS and is_unchanged):
                self.lost[name] = outcome.message or ""
                if was_good:
                    kept[name] = before[name]
        self.entry = replace(receipt, outcomes=before | receipt.outcomes)
        return replace(self.entry, outcomes=self.entry.outcomes | kept)

    def outcomes(self, names: Sequence[str]) -> dict[str, Outcome]:
        """Return each analysis's outcome, once nothing is stale. A failure of `night` is everyone's."""
        found = dict(self.entry.outcomes)
        for name, error in self.blocked.items():
            found[name] = Outcome({}, cohort.__version__, error=error.code, message=error.message)
        if found[ALWAYS_ON].error:
            return dict.fromkeys(names, found[ALWAYS_ON])
        return {name: found[name] for name in names}


@dataclass(frozen=True)
class Planner:
    """Compares the manifest with the ledger and the disk."""

    layout: Layout
    fingerprints: Mapping[str, SharedFingerprint]
    entries: Mapping[str, Entry]
    retry_failed: bool = False
    _set_aside: dict[str, SetAside] = field(default_factory=dict)

    def plan(self, records: Sequence[Record]) -> list[NightPlan]:
        """Return each night's plan."""
        if any(isinstance(path, BucketPath) for record in records for path in (record.edf, record.hypnogram)):
            plans = _in_threads(self._stat, records, REQUESTS_AT_ONCE)
        else:
            plans = [self._stat(record) for record in records]
        touched = [(plan, role) for plan, roles in plans for role in roles]
        if len(touched) >= _FILES_WORTH_A_WORD:
            say_step(f"Hashing {len(touched):,} files that were touched or moved.")
        for (plan, role), stamp in zip(touched, _in_threads(_hash, touched, _HASHING_THREADS), strict=True):
            self._keep(plan, role, stamp)
        for plan, _ in plans:
            self._decide(plan)
        return [plan for plan, _ in plans]

    def _stat(self, record: Record) -> tuple[NightPlan, list[str]]:
        """Return a night's plan, and the roles of the files that only a hash can tell from the known."""
        known = self.entries.get(record.record_id) or Entry(record.record_id)
        try:
            with file_faults({}):
                paths = input_files(record, partial(_companions, known))
        except RecordError as error:
            plan = NightPlan(record, known)
            self._keep(plan, "edf", error)
            return plan, []
        entry = Entry(
            record.record_id,
            {role: str(path) for role, path in paths.items()},
            dict(record.overrides),
            {role: stamp for role, stamp in known.inputs.items() if role in paths},
            _after_renames(known, paths),
        )
        plan, touched = NightPlan(record, entry), []
        for role, path in paths.items():
            if not any(shared.needs(role) for shared in self.fingerprints.values()):
                continue
            try:
                status = status_of(role, path)
            except RecordError as error:
                self._keep(plan, role, error)
                continue
            plan.n_bytes += status.st_size
            stamp = entry.inputs.get(role)
            is_in_place, is_remote = known.paths.get(role) == entry.paths[role], isinstance(path, BucketPath)
            # An ETag stands for the content, wherever the object lies.
            if stamp is None or ((is_in_place or is_remote) and stamp.describes(status)):
                continue
            del entry.inputs[role]
            # An object with a new ETag has nearly always changed, and hashing it here would fetch it twice.
            if stamp.size == status.st_size and not (is_in_place and is_remote):
                touched.append(role)
        return plan, touched

    def _keep(self, plan: NightPlan, role: str, found: Stamp | RecordError) -> None:
        if isinstance(found, Stamp):
            plan.entry.inputs[role] = found
        else:
            for name, shared in self.fingerprints.items():
                if shared.needs(role):
                    plan.blocked.setdefault(name, found)
                    plan.lost.setdefault(name, found.message)

    def _decide(self, plan: NightPlan) -> None:
        inputs = plan.entry.inputs
        digests = {role: inputs[role].digest if role in inputs else "unknown" for role in plan.entry.paths}
        if ALWAYS_ON in plan.blocked:
            return
        for name, shared in self.fingerprints.items():
            if name in plan.blocked:
                continue
            fingerprint = shared.fingerprint(plan.record, digests)
            if self._restores(plan, name, fingerprint):
                continue
            if why := self._why(plan, name, fingerprint):
                plan.stale[name] = why
            elif name == ALWAYS_ON and plan.entry.outcomes[name].error:
                # The night still cannot be read, so no other analysis need try.
                return

    def set_aside(self, name: str, fingerprint: Mapping[str, str]) -> SetAside:
        """Return what is kept of an analysis under a fingerprint's settings."""
        key = settings_key(name, fingerprint)
        if key not in self._set_aside:
            self._set_aside[key] = SetAside(self.layout, name, key)
        return self._set_aside[key]

    def _restores(self, plan: NightPlan, name: str, fingerprint: Mapping[str, str]) -> bool:
        """Note what a change of settings replaces, and return whether an earlier outcome comes back."""
        last = plan.entry.outcomes.get(name)
        if last is None or last.fingerprint == fingerprint:
            return False
        if settings_key(name, last.fingerprint) == settings_key(name, fingerprint):
            return False
        if not last.error and last.fingerprint["algorithm"] == fingerprint["algorithm"]:
            plan.replaced[name] = last
        kept = self.set_aside(name, fingerprint).find(plan.record.record_id)
        if kept is None:
            return False
        outcome = _after_renames(kept, plan.entry.paths)[name]
        if outcome.fingerprint != fingerprint:
            return False
        plan.entry.outcomes[name] = outcome
        plan.restored.append(name)
        return True

    def _why(self, plan: NightPlan, name: str, fingerprint: Mapping[str, str]) -> str | None:
        outcomes = plan.entry.outcomes
        if name not in outcomes:
            return "it has not been computed for this night" if outcomes else "the night is new"
        outcome = outcomes[name]
        if outcome.error in TRANSIENT_CODES:
            return f"it failed last time ({outcome.error})"
        if changed := difference(outcome.fingerprint, fingerprint):
            return changed
        if outcome.error and self.retry_failed:
            return "--retry-failed was given"
        if outcome.error and outcome.package_version != cohort.__version__:
            return "it failed under another version of cohort"
        stamps = {}
        for table, known in outcome.partitions.items():
            if (stamp := partitions.verified(self.layout, table, plan.record.record_id, known)) is None:
                return "a partition is missing or damaged"
            stamps[table] = stamp
        if stamps != outcome.partitions:
            outcomes[name] = replace(outcome, partitions=stamps)
        return None


def _companions(known: Entry, path: Path) -> dict[str, Path]:
    """Return a recording's companions, without fetching a BrainVision header that has not changed."""
    if isinstance(path, BucketPath) and mne_format(path) == "BrainVision":
        for role, stamp in known.inputs.items():
            if known.paths[role] == str(path) and path.exists() and stamp.describes(path.stat()):
                written = {kind: known.paths.get(f"{role}.{kind}") for kind in ("data", "markers")}
                return {kind: any_path(url) for kind, url in written.items() if url}
    return companions(path)


def _after_renames(known: Entry, paths: Mapping[str, Path] | Mapping[str, str]) -> dict[str, Outcome]:
    """Return the outcomes. After a rename, spoil those with an error or a warning, which name files."""
    outcomes = dict(known.outcomes)
    moves = [(known.paths.get(role, str(path)), str(path)) for role, path in paths.items()]
    if any(old != new and Path(old).name != Path(new).name for old, new in moves):
        for name, outcome in known.outcomes.items():
            if outcome.error or outcome.warnings:
                outcomes[name] = replace(outcome, fingerprint=outcome.fingerprint | {"renamed": "yes"})
    return outcomes


def _in_threads(function: Callable[[T], R], items: Sequence[T], n_threads: int) -> list[R]:
    """Return each item's result. An error or Ctrl-C does not wait for the items that are left."""
    pool = ThreadPoolExecutor(n_threads)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _hash(touched: tuple[NightPlan, str]) -> Stamp | RecordError:
    plan, role = touched
    try:
        return stamp_of(role, any_path(plan.entry.paths[role]), None)
    except RecordError as error:
        return error


def explain(plans: Sequence[NightPlan]) -> Iterator[str]:
    """Say what is stale, one line for each reason."""
    groups: dict[tuple[str, str], list[str]] = defaultdict(list)
    for plan in plans:
        for why in dict.fromkeys(plan.stale.values()):
            names = ", ".join(name for name, reason in plan.stale.items() if reason == why)
            groups[names, why].append(plan.record.record_id)
    for (names, why), ids in groups.items():
        yield f"{counted(len(ids), 'night')} to compute ({names}) because {why}: {some_of(ids)}"
