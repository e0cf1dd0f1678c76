"""Slow wave analyses of thousands of overnight EEG recordings. Only `__all__` is public."""

from importlib import import_module
from typing import TYPE_CHECKING

from cohort.errors import CohortError

if TYPE_CHECKING:
    from cohort.analyses.plugins.marking import night_metric
    from cohort.analyses.plugins.night import Night
    from cohort.api.arrays import detect_slow_waves, sws_indices
    from cohort.api.networks import correlation_network
    from cohort.api.running import run
    from cohort.api.signals import read_signal
    from cohort.api.stores import open_store
    from cohort.model import Signal
    from cohort.stats.networks.estimate import Network
    from cohort.store.reader import Store

__version__ = "0.2.5"

__all__ = [
    "CohortError",
    "Network",
    "Night",
    "Signal",
    "Store",
    "correlation_network",
    "detect_slow_waves",
    "night_metric",
    "open_store",
    "read_signal",
    "run",
    "sws_indices",
]

_HOMES = {
    "Network": "stats.networks.estimate",
    "Night": "analyses.plugins.night",
    "Signal": "model",
    "Store": "store.reader",
    "correlation_network": "api.networks",
    "detect_slow_waves": "api.arrays",
    "night_metric": "analyses.plugins.marking",
    "open_store": "api.stores",
    "read_signal": "api.signals",
    "run": "api.running",
    "sws_indices": "api.arrays",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that `cohort --help` does not wait for NumPy."""
    if name not in _HOMES:
        raise AttributeError(f"module 'cohort' has no attribute {name!r}")
    return getattr(import_module(f"cohort.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
