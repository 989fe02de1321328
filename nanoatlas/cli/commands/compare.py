from typing import Annotated

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import say_json
from nanoatlas.cli.summaries import say_scores


def compare(
    reference: Annotated[str, typer.Argument(metavar="REFERENCE", help="A store, STORE@VERSION, or a synapse table.")],
    other: Annotated[str, typer.Argument(metavar="OTHER", help="Likewise. It is scored against the reference.")],
    units: o.Units = None,
    tolerance: Annotated[str, o.option("--tolerance", "LENGTH", "Count synapses this close as the same.")] = "0",
    min_confidence: o.MinConfidence = None,
    output: Annotated[str | None, o.option("--output", "FILE", "Write the lost and gained synapses.", "-o")] = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Count the synapses and circuits gained, lost and kept.

    Example: nanoatlas compare proofread.csv brain.zarr --units nm
    """
    from nanoatlas.proofreading.compare import compare

    scores = compare(
        reference,
        other,
        units=units,
        tolerance=tolerance,
        min_confidence=min_confidence,
        output=output,
        overwrite=overwrite,
    )
    if json:
        say_json(scores)
    else:
        say_scores(scores, ("kept", "gained", "lost", "precision", "recall", "F1"))
