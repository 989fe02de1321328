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
    """Refine the learned pairing with proofread synapses, and score it.

    The sample must hold all true synapses of its volume, which is the sVOI or else the box around the sample. A
    scattered sample must instead mark some false synapses, in a column verdict.

    Example: nanoatlas calibrate brain.zarr proofread.csv --units nm -o pairing.json
    """
    from nanoatlas.pairing.api import reach_text
    from nanoatlas.proofreading.calibrate import calibrate

    svoi = o.parse_svoi(ball, cube, box, region, space)
    plot = plot or str(Path(output).parent / f"{Path(output).stem}.png")
    result = calibrate(store, sample, output=output, plot=plot, svoi=svoi, units=units, version=at, overwrite=overwrite)
    if json:
        say_json(result)
        return

    pairing = result["pairing"]
    fields = [
        ("sample", f"{result['sample']:,} true synapses"),
        ("reach", reach_text(pairing["reach_nm"])),
        ("kept", f"confidence {pairing['calibration']['cut']} or more"),
        ("settings", output),
        ("plot", plot),
    ]
    say_fields(fields)
    say()
    scores = {"the store's pairing": result["before"], "calibrated, cross-validated": result["cross_validated"]}
    say_scores(scores, ("true", "false", "missed", "precision", "recall", "F1"))
