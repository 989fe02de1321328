from pathlib import Path
from typing import Annotated

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import say, say_fields, say_json
from nanoatlas.cli.summaries import say_scores


def calibrate(
    store: o.StorePath,
    output: Annotated[str, o.option("--output", "FILE", "The settings, as JSON, for build --settings.", "-o")],
    sample: Annotated[
        str | None,
        typer.Argument(metavar="[SAMPLE]", help="A table of true synapses; by default the store's verdicts."),
    ] = None,
    units: o.Units = None,
    plot: Annotated[str | None, o.option("--plot", "FILE", "A .png, .svg or .pdf; by default beside FILE.")] = None,
    ball: o.BallText = None,
    cube: o.CubeText = None,
    box: o.BoxText = None,
    region: o.RegionName = None,
    space: o.Space = "specimen",
    at: o.Version = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Fit the pairing to proofread synapses.

    The sample must hold all true synapses of its volume: the sVOI, or by default the box around it.
    """
    from nanoatlas.proofreading.calibrate import calibrate

    svoi, plot = (
        o.parse_svoi(ball, cube, box, region, space),
        plot or str(Path(output).parent / f"{Path(output).stem}.png"),
    )
    result = calibrate(store, sample, output=output, plot=plot, svoi=svoi, units=units, version=at, overwrite=overwrite)
    if json:
        say_json(result)
        return
    reach, cut = ",".join(map(str, result["pairing"]["reach_nm"])), result["pairing"]["calibration"]["cut"]
    fields = [
        ("sample", f"{result['sample']:,} true synapses"),
        ("reach", f"{reach}nm"),
        ("kept", f"confidence {cut} or more"),
    ]
    say_fields([*fields, ("settings", output), ("plot", plot)])
    say()
    scores = {"the store's pairing": result["before"], "calibrated, cross-validated": result["cross_validated"]}
    say_scores(scores, ("true", "false", "missed", "precision", "recall", "F1"))
