from pathlib import Path
from typing import Annotated

from nanoatlas.cli import measure_options as m
from nanoatlas.cli import options as o
from nanoatlas.cli.neuron_options import LinkColumns, NeuronNames, NeuronTables, Where
from nanoatlas.cli.printing import say
from nanoatlas.core.errors import UsageError
from nanoatlas.core.output import refuse_existing


def report(
    paths: m.Paths = None,
    output: Annotated[str, o.option("--output", "FILE", "The page to write.", "-o")] = "report.html",
    ball: o.BallText = None,
    cube: o.CubeText = None,
    box: o.BoxText = None,
    region: o.RegionName = None,
    space: o.Space = "specimen",
    neurons: NeuronNames = None,
    where: Where = None,
    measure: m.Measures = None,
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
) -> None:
    """Write the measures and their plots as one HTML page.

    Example: nanoatlas report nanoatlas-demo/demo.zarr -o report.html
    """
    from nanoatlas.analysis.api import analyze
    from nanoatlas.analysis.results import PAGE_SUFFIXES

    if Path(output).suffix.lower() not in PAGE_SUFFIXES:
        raise UsageError(f"a report is an HTML page, so end its name in .html, unlike {output}")
    refuse_existing(output, overwrite)
    svoi = o.parse_svoi(ball, cube, box, region, space)
    found = analyze(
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
    found.save(output, overwrite=overwrite)
    say(f"wrote {output}")
