"""Stores and query results as people read them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from nanoatlas.cli.printing import say_fields, say_table, some

if TYPE_CHECKING:
    from pandas import DataFrame

    from nanoatlas.query.result import Result


def total_fields(info: dict[str, Any]) -> list[tuple[str, object]]:
    """The counts of `info`, for a store or for neuron files."""
    fields: list[tuple[str, object]] = [("neurons", info["neurons"])]
    fields.append(("cable", f"{info['cable_um']:,.2f} um in {info['nodes']:,} nodes"))
    for side in ("pre", "post"):
        total, paired = info[f"{side}_terminals"], info.get(f"paired_{side}_terminals")
        detail = "" if paired is None else f" ({paired:,} paired, {total - paired:,} unpaired)"
        fields.append((f"{side} terminals", f"{total:,}{detail}"))
    if info["guessed_terminals"]:
        fields.append(("guessed", f"{info['guessed_terminals']:,} of the terminals are tips, not traced sites"))
    return fields + [(key, info[key]) for key in ("synapses", "circuits") if key in info]


def _shares(table: "DataFrame") -> str:
    shares = [f"{name} {100 * share:.3g}%" for name, share in zip(table["name"], table["fraction"], strict=True)]
    return ", ".join(shares[:6]) + (f", and {len(shares) - 6} more" if len(shares) > 6 else "") or "none"


def _circuits(table: "DataFrame") -> str:
    if "synapses" not in table:
        return some([f"{row.pre} -> {row.post}" for row in table.head(8).itertuples()], len(table))
    strongest = table.nlargest(8, "synapses").itertuples()
    return some([f"{row.pre} -> {row.post} ({row.synapses})" for row in strongest], len(table))


def result_fields(result: "Result", info: dict[str, Any]) -> list[tuple[str, object]]:
    fields: list[tuple[str, object]] = [("regions", _shares(result.regions))] if info["atlas"] else []
    fields += [("tracts", _shares(result.tracts))] if info["tracts"] else []
    fields += [("neurons", some(result.neurons)), ("somata", some(result.somata)), ("synapses", result.synapses)]
    return fields + [(name, _circuits(getattr(result, name))) for name in ("afferent", "efferent", "circuits")]


def extent(info: dict[str, Any]) -> str:
    corners = [
        ",".join(f"{value:.3f}".rstrip("0").rstrip(".") for value in corner) for corner in info["bounds_um"] or ()
    ]
    return " to ".join(corners) + " um" if corners else "nothing"


def pairing_text(pairing: dict[str, Any]) -> str:
    text, reach = pairing["rule"], pairing["reach_nm"]
    if text != "given":
        text += f", within {','.join(map(str, reach if len(set(reach)) > 1 else reach[:1]))}nm"
    return text + (f", in {', '.join(regions)} only" if (regions := pairing.get("regions")) else "")


def say_version(store: str) -> None:
    """The newest version, and how its counts differ from the one before."""
    from nanoatlas.store import versions
    from nanoatlas.store.arrays import ArrayStore

    history = versions.history(ArrayStore(store))
    new = next(history)
    old, fields = next(history, new), [("version", f"{new['version']}: {new['message']}")]
    for key in ("neurons", "synapses", "circuits"):
        step = new["totals"][key] - old["totals"][key]
        fields.append((key, f"{new['totals'][key]:,}" + (f" ({step:+,})" if step else "")))
    say_fields(fields)


def say_scores(scores: Mapping[str, dict[str, Any] | None], names: Sequence[str]) -> None:
    say_table(["", *names], [[title, *row.values()] for title, row in scores.items() if row])
