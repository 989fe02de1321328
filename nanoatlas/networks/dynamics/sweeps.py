"""Many runs of one kind of dynamics, over a grid of settings, on dask."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
from pandas import DataFrame

from nanoatlas.core.errors import UsageError
from nanoatlas.execution.runner import Runner
from nanoatlas.networks.dynamics.cell_models import classes_of
from nanoatlas.networks.dynamics.registry import Dynamics
from nanoatlas.networks.dynamics.stimuli import Stimulus, candidates_of
from nanoatlas.networks.dynamics.trials import Trial
from nanoatlas.networks.network import Network
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.settings import MOST_RUNS
from nanoatlas.networks.wiring.models import MODELS, draw_network

Point = dict[str, Any]
"""The values of the swept settings in one run, and under "run" which repeat it is."""

_TRIAL_STREAM = 1


@dataclass(frozen=True, eq=False)
class Plan:
    """What all runs of a simulation share.

    Attributes:
        dynamics: What to run.
        graph: What to run on, or the name of the model from which graphs are drawn.
        settings: The value of each setting of the dynamics and of the model.
        stimuli: By label. A point chooses one under "stimulate", and otherwise the first is taken.
        cells: The class that the user gave to some neurons, by their name.
        scale: The factor for the weights of some projections.
        seed: Seeds every graph and run, together with its number.
    """

    dynamics: Dynamics
    graph: Network | str
    settings: dict[str, Any]
    stimuli: Mapping[str, Stimulus] = field(default_factory=lambda: {"all": "all"})
    cells: Mapping[str, str] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    seed: int = 0

    @property
    def model_keys(self) -> list[str]:
        """The settings that change the graph."""
        return list(MODELS[self.graph].settings) if isinstance(self.graph, str) else []

    def network(self, point: Point, graph_number: int) -> Network:
        """Return the graph, drawn if it is a model's, with its projections scaled."""
        network = self.graph
        if isinstance(network, str):
            rng = np.random.default_rng([self.seed, graph_number])
            network = draw_network(network, self._values(self.model_keys, point), rng)
        for projection, factor in self.scale.items():
            network = network.scaled(projection, factor)
        return network

    def run(self, network: Network, point: Point, run_number: int) -> Outcome:
        """Run once."""
        label = point.get("stimulate", next(iter(self.stimuli)))
        trial = Trial(
            network=network,
            classes=classes_of(network, self.cells),
            candidates=candidates_of(network, self.stimuli[label]),
            rng=np.random.default_rng([self.seed, run_number, _TRIAL_STREAM]),
        )
        return self.dynamics.run(trial, **self._values(list(self.dynamics.settings), point))

    def _values(self, keys: list[str], point: Point) -> dict[str, Any]:
        values = self.settings | point
        return {key: values[key] for key in keys}


def run_sweep(plan: Plan, axes: Mapping[str, Sequence], repeats: int, runner: Runner) -> DataFrame:
    """Return a row for each repeat at each point. Points that differ only in their dynamics share their graphs."""
    total = repeats * math.prod(len(values) for values in axes.values())
    if total > MOST_RUNS:
        raise UsageError(f"this sweep has {total:,} runs, and the limit is {MOST_RUNS:,}")
    keys = [*axes, "run"]
    points = [dict(zip(keys, values, strict=True)) for values in product(*axes.values(), range(repeats))]

    tasks = _points_by_graph(plan, points)
    if len(tasks) == 1 or not isinstance(plan.graph, str):
        # One graph serves all, so each run can be a task.
        plan = replace(plan, graph=plan.network(points[0], 0), scale={})
        tasks = [{run_number: point} for run_number, point in enumerate(points)]
    calls = [(plan, graph_number, task) for graph_number, task in enumerate(tasks)]
    rows = {}
    for rows_of_task in runner.map("simulate", _run_on_one_graph, calls):
        rows.update(rows_of_task)
    return DataFrame([rows[run_number] for run_number in range(total)])


def _points_by_graph(plan: Plan, points: list[Point]) -> list[dict[int, Point]]:
    """Return for each graph the points that run on it, by the number of their run."""
    by_graph: dict[tuple, dict[int, Point]] = defaultdict(dict)
    graph_keys = [*plan.model_keys, "run"]
    for run_number, point in enumerate(points):
        graph = tuple(point.get(key) for key in graph_keys)
        by_graph[graph][run_number] = point
    return list(by_graph.values())


def _run_on_one_graph(plan: Plan, graph_number: int, points: dict[int, Point]) -> dict[int, dict[str, Any]]:
    network = plan.network(next(iter(points.values())), graph_number)
    rows = {}
    for run_number, point in points.items():
        rows[run_number] = point | plan.run(network, point, run_number).summary
    return rows


def average_runs(runs: DataFrame, keys: list[str], headline: str) -> DataFrame:
    """Return at each point the mean of everything, and the SD and median of the headline, over the defined values."""
    values = runs.drop(columns=[*keys, "run"]).astype(float)
    point_of_run = [runs[key] for key in keys] if keys else np.zeros(len(runs))
    points = values.groupby(point_of_run, sort=False)
    table = points.mean()
    if runs["run"].any():
        table[f"{headline}_sd"] = points[headline].std()
        table[f"{headline}_median"] = points[headline].median()
    return table.reset_index(drop=not keys)


def stability_maps(runs: DataFrame, keys: list[str]) -> DataFrame:
    """Return how far each starting synchrony moves, and for each the summed moves of the starts that end nearest it."""
    table = runs.groupby([*keys, "start"], sort=False)["final"].mean().reset_index()
    table["deviation"] = (table["final"] - table["start"]).abs()
    table["attractiveness"] = 0.0
    for _, rows in table.groupby(keys):
        final_to_start = np.subtract.outer(rows["final"].to_numpy(), rows["start"].to_numpy())
        nearest_start = np.abs(final_to_start).argmin(axis=1)
        table.loc[rows.index, "attractiveness"] = np.bincount(nearest_start, rows["deviation"], len(rows))
    return table
