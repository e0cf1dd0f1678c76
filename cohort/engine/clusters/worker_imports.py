"""Imported by the fork server alone, to load what every worker needs."""

from importlib import import_module

from cohort.engine.clusters.worker_setup import collect_garbage_seldom

collect_garbage_seldom()
for name in ("distributed", "cohort.engine.task", "cohort.measure.compiled.lanes"):
    import_module(name)
