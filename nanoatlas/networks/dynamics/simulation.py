"""Running dynamics on a graph: once, or as a sweep on dask."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from pandas import DataFrame

from nanoatlas.core.errors import UsageError, warn
from nanoatlas.execution.runner import Runner, running
from nanoatlas.networks import plots, sources
from nanoatlas.networks.dynamics.cell_models import classes_of
from nanoatlas.networks.dynamics.registry import DYNAMICS, LINK_SETTINGS, Dynamics, Trial
from nanoatlas.networks.network import Network
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.settings import MAX_RUNS, Setting, look_up, resolve, series
from nanoatlas.networks.wiring.models import MODELS, drawn
from nanoatlas.query.store import Store
from nanoatlas.spatial.shapes import SVOI


class Plan(NamedTuple):
    """What all runs of a simulation share."""

    dynamics: Dynamics
    graph: Network | str  # or the name of a model
    settings: dict[str, Any]  # of the dynamics and of the model
    stimuli: Mapping[str, Any] = {"all": "all"}  # by label, as sources.chosen takes them
    cells: Mapping[str, str] = {}
    scale: Mapping[str, float] = {}
    seed: int = 0

    @property
    def model_keys(self) -> list[str]:
        return list(MODELS[self.graph].settings) if isinstance(self.graph, str) else []

    def wired(self, point: dict[str, Any], number: int) -> "Plan":
        """With the graph drawn, if it is a model's, and its projections scaled."""
        network, values = self.graph, self.settings | point
        if isinstance(network, str):
            rng = np.random.default_rng([self.seed, number])
            network = drawn(network, {key: values[key] for key in self.model_keys}, rng)
        for projection, factor in self.scale.items():
            network = network.scaled(projection, factor)
        return self._replace(graph=network, scale={})

    def run(self, point: dict[str, Any], number: int) -> Outcome:
        network, values = self.graph, self.settings | point
        assert isinstance(network, Network)
        candidates = sources.chosen(network, self.stimuli[point.get("stimulate", next(iter(self.stimuli)))])
        rng = np.random.default_rng([self.seed, number, 1])
        trial = Trial(network, classes_of(network, self.cells, quiet=True), candidates, rng)
        return self.dynamics.run(trial, **{key: values[key] for key in self.dynamics.settings})


def _runs(plan: Plan, wiring: int, points: list[tuple[int, dict[str, Any]]]) -> list[dict[str, Any]]:
    plan = plan.wired(points[0][1], wiring)
    return [point | plan.run(point, number).summary | {"number": number} for number, point in points]


def swept(plan: Plan, axes: Mapping[str, Sequence], runs: int, runner: Runner) -> DataFrame:
    """A row for each run at each point. Points that differ only in their dynamics share the graph of each run."""
    if (total := runs * math.prod(map(len, axes.values()))) > MAX_RUNS:
        raise UsageError(f"this sweep has {total:,} runs, and the limit is {MAX_RUNS:,}")
    points = [dict(zip([*axes, "run"], values, strict=True)) for values in product(*axes.values(), range(runs))]
    graphs: dict[tuple, list] = {}
    for number, point in enumerate(points):
        graphs.setdefault(tuple(point.get(key) for key in (*plan.model_keys, "run")), []).append((number, point))
    groups = list(graphs.values())
    if len(groups) == 1 or not isinstance(plan.graph, str):  # one graph serves all, so each run can be a task
        plan, groups = plan.wired(points[0], 0), [[each] for each in enumerate(points)]
    results = runner.map("simulate", _runs, [(plan, wiring, group) for wiring, group in enumerate(groups)])
    table = DataFrame([row for rows in results for row in rows])
    return table.sort_values("number").drop(columns="number").reset_index(drop=True)


def averaged(runs: DataFrame, keys: list[str], headline: str) -> DataFrame:
    """At each point, the mean of everything and the SD and median of the headline, over the defined values."""
    values = runs.drop(columns=[*keys, "run"]).astype(float)
    groups = values.groupby([runs[key] for key in keys] or np.zeros(len(runs)), sort=False)
    table = groups.mean()
    if runs["run"].any():
        table[f"{headline}_sd"], table[f"{headline}_median"] = groups[headline].std(), groups[headline].median()
    return table.reset_index(drop=not keys)


def stability_maps(runs: DataFrame, keys: list[str]) -> DataFrame:
    """How far each starting synchrony moves; and for each, the summed moves of the starts that end nearest to it."""
    table = runs.groupby([*keys, "start"], sort=False)["final"].mean().reset_index()
    table["deviation"], table["attractiveness"] = (table["final"] - table["start"]).abs(), 0.0
    for _, rows in table.groupby(keys):
        nearest = np.abs(rows["final"].to_numpy()[:, None] - rows["start"].to_numpy()).argmin(axis=1)
        table.loc[rows.index, "attractiveness"] = np.bincount(nearest, rows["deviation"], len(rows))
    return table


def _of_sweep(dynamics: Dynamics, runs: DataFrame, keys: list[str]) -> Outcome:
    outcome = Outcome({"runs": len(runs)}, {"runs": runs}, main="sweep")
    if dynamics is DYNAMICS["stability"]:
        keys = [key for key in keys if key != "start"]
        table = stability_maps(runs, keys)
        strongest = table.loc[table.groupby(keys, sort=False)["attractiveness"].idxmax()]
        attractors = strongest[[*keys, "start", "attractiveness"]].rename(columns={"start": "attracting_synchrony"})
        outcome.tables["attractors"], outcome.main = attractors, "attractors"
        values = {"stability": "deviation", "attractiveness": "attractiveness"}
        outcome.plots = {name: partial(plots.maps, table, value, keys) for name, value in values.items()}
    else:
        table = averaged(runs, keys, dynamics.headline)
        shown, x = (table, keys[-1]) if keys else (runs, "run")
        outcome.plots = {"sweep": partial(plots.curves, shown, x, [dynamics.headline], keys[:-1])}
    outcome.tables["sweep"] = table
    return outcome


def _axes(sweep: Mapping[str, Any], table: dict[str, Setting], fixed: Mapping[str, Any]) -> dict[str, list]:
    axes = {}
    for name, values in sweep.items():
        key = look_up({key: key for key in table}, name, "setting")
        values = series(values) if isinstance(values, str) else list(values)
        if name in fixed or not values:
            raise UsageError(f"{key} needs either one value to set, or some to sweep")
        axes[key] = list(dict.fromkeys(table[key].read(key, value) for value in values))
    return axes


def simulate(
    name: str,
    source: sources.GraphSource | None = None,
    svoi: SVOI | None = None,
    *,
    of: str = "neurons",
    model: str | None = None,
    sweep: Mapping[str, Any] | None = None,
    runs: int | None = None,
    stimulate: str | SVOI | Sequence[str | SVOI] | None = None,
    cells: Mapping[str, str] | None = None,
    scale: Mapping[str, Any] | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    settings: Mapping[str, Any] | None = None,
) -> Outcome:
    """Run the dynamics `name` on a store, a table of links or a graph; or on fresh graphs of a `model`."""
    dynamics, given = look_up(DYNAMICS, name, "simulation"), settings or {}
    if (source is None) == (model is None) or (model and svoi):
        raise UsageError("give either a store (with or without an sVOI) or a table of links, or else --model NAME")
    model = model and look_up({key: key for key in MODELS}, model, "model")
    table = dynamics.settings | (MODELS[model].settings if model else {})
    values, axes = resolve(table, given), _axes(sweep or {}, table, given)
    if dynamics is DYNAMICS["stability"]:
        others = {} if set(axes) - {"start"} else {"coupling": [values["coupling"]] if "coupling" in given else "0:6:7"}
        starts = {"start": [values["start"]] if "start" in given else "0:1:10"}
        axes, runs = _axes(others | starts, table, {}) | axes, 15 if runs is None else runs
    runs = Setting(1, 1, MAX_RUNS).read("runs", 1 if runs is None else runs)
    factors = {key: Setting(1, 0.0, 1e6).read(f"the scale of {key}", value) for key, value in (scale or {}).items()}
    if stimulate and not dynamics.stimulated:
        raise UsageError("only spiking and threshold take a stimulus")
    found = None if source is None else sources.opened(source)
    graph = str(model) if found is None else sources.load(found, svoi, of)
    stimuli = _stimuli(stimulate or "all", found, of)
    axes |= {"stimulate": list(stimuli)} if len(stimuli) > 1 else {}
    plan = Plan(dynamics, graph, values, stimuli, cells or {}, factors, seed)
    _warn_of_assumptions(plan, [*given, *axes])
    if axes or runs > 1:
        with running(workers, scheduler, progress) as runner:
            outcome = _of_sweep(dynamics, swept(plan, axes, runs, runner), list(axes))
    else:
        outcome = plan.wired({}, 0).run({}, 0)
    asked = {"cells": cells, "scale": factors, "stimulate": stimulate and list(stimuli), "svoi": svoi and repr(svoi)}
    used = values | axes | {key: value for key, value in asked.items() if value} | {"runs": runs, "seed": seed}
    place = f"the synthetic {model} model" if source is None else sources.name_of(source, svoi)
    return replace(outcome, title=f"{name.title()} on {place}", settings=used)


def _stimuli(stimulate: str | SVOI | Sequence[str | SVOI], source: Any, of: str) -> dict[str, Any]:
    each = [stimulate] if isinstance(stimulate, str | SVOI) else stimulate
    return {
        str(one): sources.ids_inside(source, one, of) if isinstance(source, Store) and isinstance(one, SVOI) else one
        for one in each
    }


def _warn_of_assumptions(plan: Plan, given: list[str]) -> None:
    network = None if isinstance(plan.graph, str) else plan.graph
    timed = plan.graph == "motor-cortex" or (network is not None and network.delays is not None)
    if timed and (idle := [key for key in given if key in LINK_SETTINGS]):
        raise UsageError(f"{idle[0]} does not apply where links have their own millivolts and delays; use --scale")
    if network is not None and not network.links.nnz:
        warn("these neurons have no links between them, so each runs alone")
    elif network is not None and plan.dynamics.signed:
        classes_of(network, plan.cells)
