"""`simulate`: running dynamics on a graph, once or as a sweep."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from pandas import DataFrame

from nanoatlas.core.errors import UsageError, warn
from nanoatlas.execution.runner import running
from nanoatlas.networks import plots
from nanoatlas.networks.dynamics.cell_models import warn_of_unknown_types
from nanoatlas.networks.dynamics.registry import DYNAMICS, LINK_SETTINGS
from nanoatlas.networks.dynamics.stimuli import stimuli_by_label
from nanoatlas.networks.dynamics.sweeps import Plan, average_runs, run_sweep, stability_maps
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.settings import MOST_RUNS, Number, Setting, WholeNumber, known_name, parse_series, resolve
from nanoatlas.networks.sources import GraphSource, load_network, name_of, open_source
from nanoatlas.networks.wiring.models import MODELS
from nanoatlas.spatial.shapes import SVOI

Axes = dict[str, list]
"""The values of each swept setting."""

_RUNS = WholeNumber(1, 1, MOST_RUNS)
_FACTOR = Number(1, 0, 1e6)
_STABILITY_RUNS = 15
_STABILITY_STARTS = "0:1:10"
_STABILITY_COUPLINGS = "0:6:7"


def simulate(
    name: str,
    source: GraphSource | None = None,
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
    """Run oscillators, avalanches or spiking cells on a connectome, or on synthetic graphs.

    Args:
        name: "kuramoto", "stability", "bak-sneppen", "spiking" or "threshold". docs/networks.md describes each.
        source: A store or its path, the path of a table of links, or a `Network`. Give this or `model`.
        svoi: A Ball, Box or Region. Only the store's neurons in it are simulated.
        of: Whether that means the "neurons" with any part in the sVOI, or those with their "somata" in it.
        model: The name of a model, as `generate` takes it. Each repeat then draws a fresh graph.
        sweep: For some settings, the values to run at: a list, or text such as "0:6:7" or "0.01:1:5:log". Every
            combination is run.
        runs: The repeats at each combination: by default 1, or 15 for "stability".
        stimulate: Which spiking cells the stimulus picks from: a type, subtype, region or id, or an sVOI. A list of
            them is swept. By default, all.
        cells: The class of some neurons, such as `{"MBON*": "inhibitory"}`, where their type does not tell it.
        scale: Factors for the weights of some projections, such as `{"I5:STR": 0.5}`. 0 cuts a projection.
        seed: The same seed gives the same outcome, wherever it runs.
        workers: Run a sweep on so many local dask processes, instead of threads.
        scheduler: Run a sweep on the dask cluster at this address.
        progress: Whether to show a progress bar.
        settings: The values of settings of the dynamics, and of the model.

    Returns:
        The numbers, tables and plots of the one run. Of a sweep or of repeats, the table "runs" has a row for each
        run, and "sweep" has their means.

    Raises:
        UsageError: A name or a setting is unknown, a value is out of range, or the arguments do not go together.
        InputError: The source cannot be read, or holds no neurons.

    Examples:
        >>> from nanoatlas import networks
        >>> ring = {"nodes": 100, "duration": 10}
        >>> outcome = networks.simulate("kuramoto", model="ring", settings=ring, sweep={"coupling": [0, 6]})
        >>> outcome.tables["sweep"]["synchrony"].is_monotonic_increasing
        True
    """
    kind = known_name(DYNAMICS, name, "simulation")
    dynamics = DYNAMICS[kind]
    if (source is None) == (model is None) or (model and svoi):
        raise UsageError("give either a store (with or without an sVOI) or a table of links, or else --model NAME")
    if stimulate and not dynamics.takes_stimulus:
        raise UsageError("only spiking and threshold take a stimulus")

    known = dynamics.settings
    if model is not None:
        model = known_name(MODELS, model, "model")
        known = known | MODELS[model].settings
    given = settings or {}
    values = resolve(known, given)
    axes = _read_axes(sweep or {}, known, given)
    if kind == "stability":
        axes = _with_stability_axes(axes, known, given)
    if runs is None:
        runs = _STABILITY_RUNS if kind == "stability" else 1
    runs = _RUNS.read("runs", runs)
    factors = {key: _FACTOR.read(f"the scale of {key}", value) for key, value in (scale or {}).items()}

    opened = None if source is None else open_source(source)
    graph = str(model) if opened is None else load_network(opened, svoi, of)
    stimuli = stimuli_by_label(stimulate or "all", opened, of)
    if len(stimuli) > 1:
        axes["stimulate"] = list(stimuli)
    plan = Plan(dynamics, graph, values, stimuli, cells or {}, factors, seed)
    _check_assumptions(plan, [*given, *axes])

    if not axes and runs == 1:
        outcome = plan.run(plan.network({}, 0), {}, 0)
    else:
        with running(workers, scheduler, progress) as runner:
            table = run_sweep(plan, axes, runs, runner)
        if kind == "stability":
            outcome = _stability_outcome(table, list(axes))
        else:
            outcome = _sweep_outcome(table, list(axes), dynamics.headline)

    place = f"the synthetic {model} model" if source is None else name_of(source, svoi)
    used = _settings_used(plan, axes, runs, svoi, bool(stimulate))
    return replace(outcome, title=f"{name.title()} on {place}", settings=used)


def _read_axes(sweep: Mapping[str, Any], known: dict[str, Setting], fixed: Mapping[str, Any]) -> Axes:
    axes = {}
    for name, given in sweep.items():
        key = known_name(known, name, "setting")
        values = parse_series(given) if isinstance(given, str) else list(given)
        if name in fixed or not values:
            raise UsageError(f"{key} needs either one value to set, or some to sweep")
        checked = [known[key].read(key, value) for value in values]
        axes[key] = list(dict.fromkeys(checked))
    return axes


def _with_stability_axes(axes: Axes, known: dict[str, Setting], given: Mapping[str, Any]) -> Axes:
    """A map of stability sweeps the starting synchrony against something else: by default the coupling."""
    defaults = {}
    if not set(axes) - {"start"}:
        defaults["coupling"] = _STABILITY_COUPLINGS
    defaults["start"] = _STABILITY_STARTS
    values = resolve(known, given)
    sweep = {key: [values[key]] if key in given else series for key, series in defaults.items()}
    return _read_axes(sweep, known, {}) | axes


def _check_assumptions(plan: Plan, keys_given: list[str]) -> None:
    """Refuse settings that would do nothing, and warn of what is taken for granted."""
    graph = plan.graph
    has_delays = MODELS[graph].has_delays if isinstance(graph, str) else graph.delays is not None
    for key in keys_given:
        if has_delays and key in LINK_SETTINGS:
            raise UsageError(f"{key} does not apply where links have their own millivolts and delays; use --scale")
    if isinstance(graph, str):
        return
    if not graph.links.nnz:
        warn("these neurons have no links between them, so each runs alone")
    elif plan.dynamics.uses_signs:
        warn_of_unknown_types(graph, plan.cells)


def _settings_used(plan: Plan, axes: Axes, runs: int, svoi: SVOI | None, was_stimulus_given: bool) -> dict[str, Any]:
    used = plan.settings | axes
    if plan.cells:
        used["cells"] = plan.cells
    if plan.scale:
        used["scale"] = plan.scale
    if was_stimulus_given:
        used["stimulate"] = list(plan.stimuli)
    if svoi:
        used["svoi"] = repr(svoi)
    return used | {"runs": runs, "seed": plan.seed}


def _sweep_outcome(runs: DataFrame, keys: list[str], headline: str) -> Outcome:
    means = average_runs(runs, keys, headline)
    if keys:
        plot = partial(plots.curves, means, keys[-1], [headline], keys[:-1])
    else:
        plot = partial(plots.curves, runs, "run", [headline], [])
    return Outcome({"runs": len(runs)}, {"runs": runs, "sweep": means}, {"sweep": plot}, main="sweep")


def _stability_outcome(runs: DataFrame, keys: list[str]) -> Outcome:
    keys = [key for key in keys if key != "start"]
    maps = stability_maps(runs, keys)
    most_attractive = maps.groupby(keys, sort=False)["attractiveness"].idxmax()
    attractors = maps.loc[most_attractive, [*keys, "start", "attractiveness"]]
    return Outcome(
        summary={"runs": len(runs)},
        tables={
            "runs": runs,
            "attractors": attractors.rename(columns={"start": "attracting_synchrony"}),
            "sweep": maps,
        },
        plots={
            "stability": partial(plots.maps, maps, "deviation", keys),
            "attractiveness": partial(plots.maps, maps, "attractiveness", keys),
        },
        main="attractors",
    )
