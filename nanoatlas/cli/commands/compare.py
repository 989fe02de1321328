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
    """Count the synapses and circuits gained, lost and kept."""
    flags = {name: value for name, value in locals().items() if name != "json"}
    from nanoatlas.proofreading.compare import compare

    scores = compare(**flags)
    if json:
        say_json(scores)
    else:
        say_scores(scores, ("kept", "gained", "lost", "precision", "recall", "F1"))
