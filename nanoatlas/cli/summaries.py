"""Stores and query results as people read them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from nanoatlas.cli.printing import ITEMS_SHOWN, Field, say_fields, say_table, some
from nanoatlas.core.wording import counted

if TYPE_CHECKING:
    from nanoatlas.query.result import Result

Info = dict[str, Any]
"""What `info --json` prints, for a store or for neuron files."""

_REGIONS_SHOWN = 6


def total_fields(info: Info) -> list[Field]:
    """Return the counts of a store, or of neuron files."""
    fields: list[Field] = [
        ("neurons", _neurons_text(info)),
        ("cable", f"{info['cable_um']:,.2f} um in {counted(info['nodes'], 'node')}"),
        ("pre terminals", _terminals_text(info, "pre")),
        ("post terminals", _terminals_text(info, "post")),
    ]
    if info["guessed_terminals"]:
        fields.append(("guessed", f"{info['guessed_terminals']:,} of the terminals are tips, not traced sites"))
    for name in ("synapses", "circuits"):
        if name in info:
            fields.append((name, info[name]))
    return fields


def _neurons_text(info: Info) -> str:
    if not info.get("fragments"):
        return f"{info['neurons']:,}"
    cells = counted(info["cells"], "cell")
    fragments = counted(info["fragments"], "fragment")
    return f"{info['neurons']:,} ({cells}; {fragments} without soma, cable or type)"


def _terminals_text(info: Info, side: str) -> str:
    total = info[f"{side}_terminals"]
    paired = info.get(f"paired_{side}_terminals")
    if paired is None:
        return f"{total:,}"
    return f"{total:,} ({paired:,} paired, {total - paired:,} unpaired)"


def pairing_summary(info: Info) -> list[Field]:
    """Return how a store's synapses were made, and how far they can be trusted."""
    pairing = info["pairing"]
    fields: list[Field] = [("pairing", _pairing_text(pairing))]
    if pairing["rule"] == "learned":
        from nanoatlas.pairing.api import pairing_fields

        fields += pairing_fields(pairing)
    if info.get("known_pairs"):
        kept = f"{info['known_pairs_kept']:,} of the {info['known_pairs']:,} pairs that the input names"
        fields.append(("known partners", f"this rule kept {kept}; --pairing given keeps them all"))
    return fields


def _pairing_text(pairing: dict[str, Any]) -> str:
    parts = [pairing["rule"]]
    if pairing["rule"] != "given":
        reach = pairing["reach_nm"]
        if len(set(reach)) == 1:
            reach = reach[:1]
        parts.append(f"within {','.join(map(str, reach))}nm")
    if pairing.get("regions"):
        parts.append(f"in {', '.join(pairing['regions'])} only")
    return ", ".join(parts)


def extent(info: Info) -> str:
    """Return the two corners of the box around all content."""
    if not info["bounds_um"]:
        return "nothing"
    low, high = info["bounds_um"]
    return f"{_point_text(low)} to {_point_text(high)} um"


def _point_text(point: Sequence[float]) -> str:
    numbers = [f"{value:.3f}" for value in point]
    return ",".join(number.rstrip("0").rstrip(".") for number in numbers)


def result_fields(result: "Result", info: Info) -> list[Field]:
    """Return what lies in an sVOI. `info` is that of its store. Only the ids that are shown are looked up."""
    from nanoatlas.query.result import ResultNumbers

    numbers = ResultNumbers(result)
    counts = numbers.counts()
    fields: list[Field] = []
    if info["atlas"]:
        fields.append(("regions", _shares_text(numbers.shares("regions"))))
    if info["tracts"]:
        fields.append(("tracts", _shares_text(numbers.shares("tracts"))))
    for name, neurons in (("neurons", numbers.neurons), ("somata", numbers.somata)):
        ids = numbers.snapshot.catalogue.ids_of(neurons[:ITEMS_SHOWN])
        fields.append((name, some(ids.to_pylist(), counts[name])))
    fields.append(("synapses", counts["synapses"]))
    for name in ("afferent", "efferent", "circuits"):
        circuits = numbers.first_circuits(name, ITEMS_SHOWN)
        fields.append((name, some([_circuit_text(circuit) for circuit in circuits], counts[name])))
    return fields


def _shares_text(shares: list[tuple[str, float]]) -> str:
    shown = [f"{name} {100 * share:.3g}%" for name, share in shares[:_REGIONS_SHOWN]]
    if len(shares) > _REGIONS_SHOWN:
        shown.append(f"and {len(shares) - _REGIONS_SHOWN} more")
    return ", ".join(shown) or "none"


def _circuit_text(circuit: dict[str, Any]) -> str:
    pair = f"{circuit['pre']} -> {circuit['post']}"
    return f"{pair} ({circuit['synapses']})" if "synapses" in circuit else pair


def say_version(store: str) -> None:
    """Print a store's newest version, and how its counts differ from those of the one before."""
    from nanoatlas.store import versions
    from nanoatlas.store.arrays import ArrayStore

    history = versions.history(ArrayStore(store))
    newest = next(history)
    previous = next(history, newest)
    fields: list[Field] = [("version", f"{newest['version']}: {newest['message']}")]
    for name in ("neurons", "synapses", "circuits"):
        total = newest["totals"][name]
        change = total - previous["totals"][name]
        fields.append((name, f"{total:,} ({change:+,})" if change else f"{total:,}"))
    say_fields(fields)


def say_scores(scores: Mapping[str, dict[str, Any] | None], names: Sequence[str]) -> None:
    """Print a row for each set of scores that is not None. `names` head the columns."""
    rows = [[title, *values.values()] for title, values in scores.items() if values]
    say_table(["", *names], rows)
