from typing import TYPE_CHECKING, Annotated

from nanoatlas.cli import measure_options as m
from nanoatlas.cli import options as o
from nanoatlas.cli.neuron_options import LinkColumns, NeuronNames, NeuronTables, Where
from nanoatlas.cli.printing import note, say, say_fields, say_json
from nanoatlas.core.output import refuse_existing

if TYPE_CHECKING:
    from pandas import DataFrame

    from nanoatlas.analysis.results import Analysis

_OUTPUT_HELP = "Save the table (.csv, .tsv, .parquet) or plot (.png, .svg, .pdf)."
_MOST_ROWS = 60
# A table with more columns and no more rows than these reads better turned on its side.
_MANY_COLUMNS = 12
_FEW_ROWS = 4


def analyze(
    paths: m.Paths = None,
    ball: o.BallText = None,
    cube: o.CubeText = None,
    box: o.BoxText = None,
    region: o.RegionName = None,
    space: o.Space = "specimen",
    neurons: NeuronNames = None,
    where: Where = None,
    measure: m.Measures = None,
    list_: Annotated[bool, o.flag("--list", "List the measures.")] = False,
    output: Annotated[str | None, o.option("--output", "FILE", _OUTPUT_HELP, "-o")] = None,
    of: o.Of = "neurons",
    compartment: m.Compartment = "all",
    sholl_step: m.ShollStep = "10um",
    depth_axis: m.DepthAxis = None,
    null: m.Null = "degrees",
    nulls: m.Nulls = None,
    source: m.Source = None,
    target: m.Target = None,
    exact: m.Exact = False,
    seed: o.Seed = 0,
    units: o.Units = None,
    neuron_table: NeuronTables = None,
    columns: LinkColumns = None,
    at: o.Version = None,
    min_confidence: o.MinConfidence = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Measure tissue, neurons and their network.

    Example: nanoatlas analyze nanoatlas-demo/demo.zarr --neurons pyramidal --measure total_length
    """
    from nanoatlas.analysis import api, registry
    from nanoatlas.analysis.results import output_suffix

    if list_:
        _print_measures(json)
        return
    if not measure and source is not None:
        measure = ["paths"]
    if output:
        chosen = registry.select(measure) if measure else {}
        output_suffix(output, list(chosen.values()))
        refuse_existing(output, overwrite)
    svoi = o.parse_svoi(ball, cube, box, region, space)
    found = api.analyze(
        m.open_data(paths, at, min_confidence, neuron_table, columns),
        measure,
        svoi,
        units=units,
        neurons=neurons,
        where=where,
        of=of,
        compartment=compartment,
        sholl_step=sholl_step,
        depth_axis=depth_axis,
        null=null,
        nulls=nulls,
        source=source,
        target=target,
        exact=exact,
        seed=seed,
    )
    if output:
        _save(found, output, overwrite)
    if json:
        say_json(found.to_dict())
    elif output:
        say(f"wrote {output}")
        if len(found) == 1:
            for text in found.notes.values():
                note(text)
    else:
        named_one_by_one = bool(measure) and set(measure or ()).isdisjoint(registry.GROUPS)
        _print_analysis(found, with_tables=named_one_by_one or len(found) == 1)


def _save(found: "Analysis", output: str, overwrite: bool) -> None:
    from nanoatlas.analysis.findings import TABLE_SUFFIXES

    found.save(output, overwrite=overwrite)
    if len(found) > 1 and found.tables and output.lower().endswith(TABLE_SUFFIXES):
        first_table = next(iter(found.tables))
        note(f"{output} holds the numbers. Save each table by itself, as with --measure {first_table}")


def _print_analysis(found: "Analysis", with_tables: bool) -> None:
    say(found)
    if not with_tables:
        if found.tables:
            note("See a table with --measure NAME, or all of them with: nanoatlas report")
        return
    for name, table in found.tables.items():
        say(f"\n{name}" if len(found) > 1 else "")
        _print_table(name, table)


def _print_table(name: str, table: "DataFrame") -> None:
    from nanoatlas.analysis.findings import as_text

    cells = table[:_MOST_ROWS].astype(object).map(as_text)
    if len(table.columns) > _MANY_COLUMNS and len(table) <= _FEW_ROWS:
        say(cells.T.to_string(header=False))
    else:
        say(cells.to_string(index=False))
    if len(table) > _MOST_ROWS:
        note(f"These are the first {_MOST_ROWS} rows. For all, use --json or -o {name}.csv")


def _print_measures(json: bool) -> None:
    from nanoatlas.analysis.registry import GROUPS, MEASURES

    if json:
        described = {}
        for name, measure in MEASURES.items():
            described[name] = {"group": measure.group, "unit": measure.unit, "about": measure.about}
        say_json(described)
        return
    for group in GROUPS:
        say(group)
        say_fields((f"  {name}", measure.about) for name, measure in MEASURES.items() if measure.group == group)
