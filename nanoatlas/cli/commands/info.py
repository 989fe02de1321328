from typing import Annotated

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli import reading_options as r
from nanoatlas.cli.printing import say_fields, say_json
from nanoatlas.cli.summaries import extent, pairing_summary, total_fields


def info(
    path: Annotated[str, typer.Argument(metavar="PATH", help="A store, or a neuron file, folder, archive or glob.")],
    units: o.Units = None,
    at: o.Version = None,
    swap_prepost: r.SwapPrepost = False,
    skip_bad: r.SkipBad = False,
    json: o.Json = False,
) -> None:
    """Count what a store or a neuron file holds.

    Example: nanoatlas info neuron.swc --units nm
    """
    from nanoatlas.query.describe import describe

    facts = describe(path, units, at, swap_prepost=swap_prepost, skip_bad=skip_bad)
    if json:
        say_json(facts)
        return
    fields = total_fields(facts)
    fields.append(("extent", extent(facts)))
    is_store = "pairing" in facts
    if is_store:
        fields += pairing_summary(facts)
        fields += [(name, facts[name]) for name in ("atlas", "tracts", "version") if facts[name]]
    say_fields(fields)
