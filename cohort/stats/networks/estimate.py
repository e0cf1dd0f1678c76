"""From people's values to bootstrap correlation networks, after Gutiérrez-Tobal et al. 2021.

Beyond the paper: whole-sample tests, and the densities that chance and equally small groups give.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cohort.model import FloatArray, IntArray
from cohort.stats import partial_correlation as spearman
from cohort.stats.networks.correlation_draws import Draws, count_strong, in_pair_order, summarise_tile, tiles
from cohort.stats.networks.graph import (
    CENTRALITIES,
    Graph,
    graph_stability,
    measure_graph,
    node_stability,
    square,
    weights_of,
)
from cohort.stats.networks.graph_layout import layout
from cohort.stats.networks.graphml import graphml
from cohort.stats.networks.sample import Sample
from cohort.stats.pairwise import q_values
from cohort.stats.seeding import stream
from cohort.text import counted, some_of

# Runs a function on each item, here or on workers, and gives the results in order.
Map: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
# What a task's result is for, and the task.
_Task: TypeAlias = tuple[tuple[Any, ...], Callable[[], Any]]

MOST_NODES_FOR_STABILITY = 200
# A small sample's tasks take less time than handing them out does, so they go together, up to this many of
# its values and correlations.
_VALUES_A_BUNDLE = 100_000


@dataclass(frozen=True)
class Procedure:
    """How the networks are estimated. The defaults are the paper's, where it has one."""

    sample_size: int
    seed: int = 0
    bootstraps: int = 1000
    min_abs_rho: float = 0.3
    stability_draws: int = 100
    control_repeats: int = 10
    control_draws: int = 100


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A correlation network.

    Attributes
    ----------
    edges : pandas.DataFrame
        One row for each pair of variables, with the columns of the table `network_edges`. `rho` is the
        median over the draws, and `rho_full`, `p` and `q` come from the whole sample.
    nodes : pandas.DataFrame
        One row a variable, with the columns of `network_nodes`: its module, centralities and position.
    summary : mapping
        The columns of the table `networks`, with None for a value that could not be measured.
    warnings : tuple of str
        What was left out or could not be measured, and why.
    """

    edges: pd.DataFrame
    nodes: pd.DataFrame
    summary: Mapping[str, Any]
    warnings: tuple[str, ...] = ()

    def to_graphml(self) -> bytes:
        """Return a GraphML file of every node and the drawn edges, which Gephi and Cytoscape open."""
        return graphml(self.nodes, self.edges[self.edges["drawn"]])

    def __repr__(self) -> str:
        drawn = f"{self.edges['drawn'].sum():,} of {len(self.edges):,} edges drawn"
        return f"<Network of {self.summary['n']:,} people: {len(self.nodes):,} nodes, {drawn}>"


def estimate_networks(samples: Sequence[Sample], procedure: Procedure, run: Map = map) -> Iterator[Network]:
    """Yield each sample's network. All samples' work is handed out together, to keep every worker busy."""
    drawn = _gather(run, ((sample, _draw_tasks(sample, procedure)) for sample in samples))
    edges = {
        sample: in_pair_order(drawn.pop((sample, "edges")), len(sample.nodes), procedure.bootstraps)
        for sample in samples
    }
    graphs = _gather(run, ((sample, _graph_tasks(sample, edges[sample][0], procedure)) for sample in samples))
    for sample in samples:
        controls = {}
        for kind in ("chance", "matched"):
            controls[kind] = [_density(drawn[sample, kind, at]) for at in range(procedure.control_repeats)]
        (graph,), (places,) = graphs[sample, "graph"], graphs[sample, "layout"]
        draws = [draw for chunk in graphs[sample, "stability"] for draw in chunk]
        edge_frame = _edge_frame(sample, edges.pop(sample), procedure)
        summary = _summary(sample, procedure, edge_frame, graph, draws, controls)
        warnings = tuple(_warnings(sample, procedure, graph))
        yield Network(edge_frame, _node_frame(sample, graph, places, draws), summary, warnings)


def is_mostly_chance(summary: Mapping[str, Any]) -> bool:
    """Return whether chance gives over half of a network's density."""
    return bool(summary["density"]) and (summary["chance_density"] or 0) > summary["density"] / 2


def _gather(run: Map, work: Iterable[tuple[Sample, Iterable[_Task]]]) -> dict[tuple[Any, ...], list[Any]]:
    """Run the tasks, making each only when a worker can take it, and list the results by their purpose."""
    purposes: list[tuple[Any, ...]] = []

    def bundles() -> Iterator[list[Callable[[], Any]]]:
        for sample, of_sample in work:
            n_nodes, upcoming = len(sample.nodes), iter(of_sample)
            size = max(1, _VALUES_A_BUNDLE // max(n_nodes * (sample.n + n_nodes), 1))
            while bundle := list(islice(upcoming, size)):
                purposes.extend((sample, *purpose) for purpose, _ in bundle)
                yield [task for _, task in bundle]

    results = defaultdict(list)
    for position, result in enumerate(chain.from_iterable(run(_call_each, bundles()))):
        results[purposes[position]].append(result)
    return results


def _call_each(tasks: Iterable[Callable[[], Any]]) -> list[Any]:
    return [task() for task in tasks]


def _draws(sample: Sample, procedure: Procedure) -> Draws:
    return Draws(procedure.bootstraps, procedure.sample_size, procedure.seed, (*sample.purpose, "draws"))


def _draw_tasks(sample: Sample, procedure: Procedure) -> Iterator[_Task]:
    for tile in tiles(sample.variables, sample.covariates, procedure.bootstraps):
        yield ("edges",), partial(summarise_tile, tile, _draws(sample, procedure))
    for repeat in range(procedure.control_repeats):
        for kind, variables, covariates in _controls(sample, procedure, repeat):
            purpose = (*sample.purpose, kind, repeat)
            draws = Draws(procedure.control_draws, procedure.sample_size, procedure.seed, purpose)
            for tile in tiles(variables, covariates, draws.count):
                yield (kind, repeat), partial(count_strong, tile, draws, procedure.min_abs_rho)


def _controls(sample: Sample, procedure: Procedure, repeat: int) -> Iterator[tuple[str, IntArray, IntArray]]:
    """Yield the people with each variable shuffled on its own, then a subset of one draw's size."""
    rng = stream(procedure.seed, *sample.purpose, "controls", repeat)
    yield "chance", rng.permuted(sample.variables, axis=1), sample.covariates
    subset = rng.choice(sample.n, procedure.sample_size, replace=False)
    yield "matched", sample.variables[:, subset], sample.covariates[:, subset]


def _graph_tasks(sample: Sample, rho: FloatArray, procedure: Procedure) -> Iterator[_Task]:
    n_nodes = len(sample.nodes)
    yield ("graph",), partial(_measure, rho, n_nodes)
    yield ("layout",), partial(_place, rho, n_nodes, stream(procedure.seed, *sample.purpose, "layout"))
    if n_nodes <= MOST_NODES_FOR_STABILITY:
        draws = replace(_draws(sample, procedure), count=procedure.stability_draws)
        for chunk in draws.chunks:
            yield ("stability",), partial(_measure_draws, sample, draws, chunk)


def _measure(rho: FloatArray, n_nodes: int) -> Graph:
    return measure_graph(square(rho, n_nodes))


def _place(rho: FloatArray, n_nodes: int, rng: np.random.Generator) -> FloatArray:
    present, weights = weights_of(square(rho, n_nodes))
    places = np.full((n_nodes, 2), np.nan)
    if present.any():
        places[present] = layout(weights, rng)
    return places


def _measure_draws(sample: Sample, draws: Draws, chunk: int) -> list[Graph]:
    return [
        measure_graph(spearman.correlations(sample.variables, sample.covariates, people[None])[0])
        for people in draws.people(chunk, sample.n)
    ]


def _density(counts: Sequence[tuple[int, int]]) -> float:
    strong, measured = np.sum(counts, axis=0)
    return float(strong / measured) if measured else np.nan


def _edge_frame(sample: Sample, estimates: FloatArray, procedure: Procedure) -> pd.DataFrame:
    rho, rho_lo, rho_hi, draws, rho_full = estimates
    n_covariates = spearman.effective_covariates(sample.covariates)
    full_lo, full_hi = spearman.fisher_interval(rho_full, sample.n, n_covariates)
    p = spearman.p_values(rho_full, sample.n, n_covariates)
    nodes = np.array(sample.nodes, object)
    sources, targets = np.triu_indices(len(nodes), 1)
    return pd.DataFrame(
        {
            "measure": sample.measure,
            "stratum": sample.stratum,
            "source": nodes[sources],
            "target": nodes[targets],
            "rho": rho,
            "rho_lo": rho_lo,
            "rho_hi": rho_hi,
            "rho_full": rho_full,
            "n": sample.n,
            "p": p,
            "q": q_values(p),
            "rho_full_lo": full_lo,
            "rho_full_hi": full_hi,
            "draws": draws.astype(np.int64),
            "drawn": np.abs(rho) >= procedure.min_abs_rho,
        }
    )


def _node_frame(sample: Sample, graph: Graph, places: FloatArray, draws: Sequence[Graph]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "measure": sample.measure,
            "stratum": sample.stratum,
            "node": sample.nodes,
            "module": pd.array(graph.modules, dtype="Int64"),
            **dict(zip(CENTRALITIES, graph.centralities, strict=True)),
            "x": places[:, 0],
            "y": places[:, 1],
            **node_stability(graph, draws),
        }
    )


def _summary(
    sample: Sample,
    procedure: Procedure,
    edges: pd.DataFrame,
    graph: Graph,
    draws: Sequence[Graph],
    controls: Mapping[str, Sequence[float]],
) -> dict[str, Any]:
    chance, matched = (pd.Series(controls[kind], dtype=float) for kind in ("chance", "matched"))
    measured = {
        "density": edges.loc[edges["rho"].notna(), "drawn"].mean(),
        "chance_density": chance.mean(),
        "matched_density": matched.mean(),
        "matched_density_lo": matched.min(),
        "matched_density_hi": matched.max(),
        "modularity": graph.modularity,
        **graph_stability(graph, draws),
    }
    return {
        "measure": sample.measure,
        "stratum": sample.stratum,
        "n": sample.n,
        "left_out": sample.left_out,
        "sample_size": procedure.sample_size,
        "adjusted_for": ", ".join(sample.adjusted_for),
        "nodes": int(graph.present.sum()),
        "modules": int(np.nanmax(graph.modules)) if graph.present.any() else None,
        **{name: None if np.isnan(value) else float(value) for name, value in measured.items()},
    }


def _warnings(sample: Sample, procedure: Procedure, graph: Graph) -> Iterator[str]:
    if absent := [node for node, present in zip(sample.nodes, graph.present, strict=True) if not present]:
        yield (
            f"No correlation can be measured for {some_of(absent)}, so those edges are null: a variable must "
            "vary, and in a way that the covariates do not explain in full."
        )
    if procedure.stability_draws and len(sample.nodes) > MOST_NODES_FOR_STABILITY:
        yield (
            f"Stability is not measured for {counted(len(sample.nodes), 'node')}: "
            f"the limit is {MOST_NODES_FOR_STABILITY}."
        )
