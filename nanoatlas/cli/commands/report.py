from pathlib import Path
from typing import Annotated

from nanoatlas.cli import options as o
from nanoatlas.cli.commands import analyze as a
from nanoatlas.cli.printing import say
from nanoatlas.core.errors import UsageError
from nanoatlas.core.output import refuse_existing


def report(
    paths: a.Paths = None,
    output: Annotated[str, o.option("--output", "FILE", "The page to write.", "-o")] = "report.html",
    ball: o.BallText = None,
    cube: o.CubeText = None,
    box: o.BoxText = None,
    region: o.RegionName = None,
    space: o.Space = "specimen",
    measure: a.Measures = None,
    of: o.Of = "neurons",
    compartment: a.Compartment = "all",
    sholl_step: a.ShollStep = "10um",
    depth_axis: a.DepthAxis = None,
    null: a.Null = "degrees",
    nulls: a.Nulls = None,
    source: a.Source = None,
    target: a.Target = None,
    exact: a.Exact = False,
    seed: o.Seed = 0,
    units: o.Units = None,
    at: o.Version = None,
    min_confidence: o.MinConfidence = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write the measures and their plots as one HTML page."""
    if Path(output).suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"a report is an HTML page, so end its name in .html, unlike {output}")
    refuse_existing(output, overwrite)
    svoi = o.parse_svoi(ball, cube, box, region, space)
    options = {"of": of, "compartment": compartment, "sholl_step": sholl_step, "depth_axis": depth_axis, "null": null}
    others = {"nulls": nulls, "source": source, "target": target, "exact": exact, "seed": seed, "units": units}
    a.measured(paths, measure, svoi, at, min_confidence, **options, **others).save(output, overwrite=overwrite)
    say(f"wrote {output}")
