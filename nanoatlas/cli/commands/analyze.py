from typing import TYPE_CHECKING, Annotated, Any

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import note, say, say_fields, say_json
from nanoatlas.core.errors import UsageError
from nanoatlas.core.output import refuse_existing

if TYPE_CHECKING:
    from nanoatlas.analysis.results import Analysis
    from nanoatlas.spatial.shapes import SVOI

Paths = Annotated[
    list[str] | None,
    typer.Argument(metavar="STORE...", help="A store; several specimens' stores; or neuron files, folders or globs."),
]
Measures = Annotated[list[str] | None, o.option("--measure", "NAME", "A measure or a group of them. Repeat for more.")]
Compartment = Annotated[str, o.option("--compartment", "KIND", "Of trees: all, axon, dendrite, basal or apical.")]
ShollStep = Annotated[str, o.option("--sholl-step", "R", "Between the spheres of a Sholl profile.")]
DepthAxis = Annotated[
    str | None, o.option("--depth-axis", "AXIS", "Along which depth grows: z, -y, 0,0.6,-0.8. Estimated by default.")
]
Null = Annotated[str, o.option("--null", "degrees|distances", "What the random graphs behind motif z-scores keep.")]
Nulls = Annotated[int | None, o.option("--nulls", "N", "How many of those graphs. By default 5 to 100, by size.")]
Source = Annotated[str | None, o.option("--from", "NAME", "Where paths start: a neuron, a region or a type.")]
Target = Annotated[str | None, o.option("--to", "NAME", "Where paths end.")]
Exact = Annotated[bool, o.flag("--exact", "Sample no graph measure, however long that takes.")]

_ROWS = 60


def measured(
    paths: list[str] | None,
    measures: list[str] | None,
    svoi: "SVOI | None",
    at: int | None,
    min_confidence: float | None,
    **options: Any,
) -> "Analysis":
    from nanoatlas.analysis.api import analyze
    from nanoatlas.query.describe import names_store
    from nanoatlas.query.store import open

    if not paths:
        raise UsageError("name a store, or neuron files")
    if (at is not None or min_confidence is not None) and not all(map(names_store, paths)):
        raise UsageError("--at and --min-confidence are for stores")
    data = [open(path, version=at, min_confidence=min_confidence) if names_store(path) else path for path in paths]
    return analyze(data, measures, svoi, **options)


def analyze(
    paths: Paths = None,
    ball: o.BallText = None,
    cube: o.CubeText = None,
    box: o.BoxText = None,
    region: o.RegionName = None,
    space: o.Space = "specimen",
    measure: Measures = None,
    list_: Annotated[bool, o.flag("--list", "List the measures.")] = False,
    output: Annotated[
        str | None,
        o.option("--output", "FILE", "Save the table (.csv, .tsv, .parquet) or plot (.png, .svg, .pdf).", "-o"),
    ] = None,
    of: o.Of = "neurons",
    compartment: Compartment = "all",
    sholl_step: ShollStep = "10um",
    depth_axis: DepthAxis = None,
    null: Null = "degrees",
    nulls: Nulls = None,
    source: Source = None,
    target: Target = None,
    exact: Exact = False,
    seed: o.Seed = 0,
    units: o.Units = None,
    at: o.Version = None,
    min_confidence: o.MinConfidence = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Measure tissue, neurons and their network."""
    from nanoatlas.analysis import registry
    from nanoatlas.analysis.results import TABLES, check_output

    if list_:
        _list(json)
        return
    measure = measure or (["paths"] if source is not None else None)
    if output:
        suffix = check_output(output, list(registry.select(measure).values()) if measure else None)
        refuse_existing(output, overwrite)
    svoi = o.parse_svoi(ball, cube, box, region, space)
    options = {"of": of, "compartment": compartment, "sholl_step": sholl_step, "depth_axis": depth_axis, "null": null}
    others = {"nulls": nulls, "source": source, "target": target, "exact": exact, "seed": seed, "units": units}
    found = measured(paths, measure, svoi, at, min_confidence, **options, **others)
    tables = [name for name in found if hasattr(found[name], "columns")]
    if output:
        found.save(output, overwrite=overwrite)
        if len(found) > 1 and tables and suffix in TABLES:
            note(f"{output} holds the numbers. Save each table by itself, as with --measure {tables[0]}")
    if json:
        say_json(found.to_dict())
    elif output:
        say(f"wrote {output}")
        for name in found.notes if len(found) == 1 else ():
            note(found.notes[name])
    else:
        say(found)
        named = registry.select(measure) if measure and not set(measure) & set(registry.GROUPS) else {}
        for name in tables:
            if name in named or len(found) == 1:
                _print_table(found, name)
        if tables and not named and len(found) > 1:
            note("See a table with --measure NAME, or all of them with: nanoatlas report")


def _print_table(found: "Analysis", name: str) -> None:
    from nanoatlas.analysis.results import number

    table = found[name]
    cells = table[:_ROWS].astype(object).map(number)
    say(f"\n{name}" * (len(found) > 1))
    wide = len(table.columns) > 12 and len(table) <= 4  # reads better turned on its side
    say(cells.T.to_string(header=False) if wide else cells.to_string(index=False))
    if len(table) > _ROWS:
        note(f"These are the first {_ROWS} rows. For all, use --json or -o {name}.csv")


def _list(json: bool) -> None:
    from nanoatlas.analysis.registry import GROUPS, measures

    known = measures()
    if json:
        say_json({name: {"group": each.group, "unit": each.unit, "about": each.about} for name, each in known.items()})
        return
    for group in GROUPS:
        say(group)
        say_fields((f"  {name}", each.about) for name, each in known.items() if each.group == group)
