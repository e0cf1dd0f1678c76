"""Imported by the fork server alone, to load what every worker needs."""

from importlib import import_module
from pkgutil import iter_modules

from cohort.engine.clusters.worker_setup import collect_garbage_seldom

collect_garbage_seldom()
for name in ("distributed", "cohort.engine.task"):
    import_module(name)
kernels = import_module("cohort.measure.compiled")
for module in iter_modules(kernels.__path__, f"{kernels.__name__}."):
    import_module(module.name)
