from typing import Annotated

from nanoatlas.cli import options as o
from nanoatlas.cli import reading_options as r
from nanoatlas.cli.printing import count, say
from nanoatlas.core.errors import Finding, UsageError

_FORMATS = "nn, swc, ply, glb, precomputed, or a node table: csv, tsv, parquet, feather. By default from DEST."


def convert(
    output: Annotated[str, o.option("--output", "DEST", "A file, or a folder for one file per neuron.", "-o")],
    sources: o.Sources = None,
    to: Annotated[str | None, o.option("--to", "FORMAT", _FORMATS)] = None,
    units: o.Units = None,
    terminals: o.SiteTables = None,
    neurons: o.NeuronTable = None,
    columns: r.Columns = None,
    table_units: r.TableUnits = None,
    core: Annotated[bool, o.flag("--core", "Write the paper's form of nN, without parent links.")] = False,
    repair: Annotated[bool, o.flag("--repair", "Make the safe repairs, and list them.")] = False,
    swap_prepost: r.SwapPrepost = False,
    skip_bad: r.SkipBad = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Convert neuron files, adding sites and types from tables."""
    from nanoatlas.formats.morphology.api import write
    from nanoatlas.jobs.convert import combined

    if not sources and not terminals:
        raise UsageError("there is nothing to convert; give neuron files, a site table with --terminals, or both")
    repairs: list[Finding] = []
    stream = combined(
        sources or [],
        units,
        terminals,
        neurons,
        columns=columns,
        table_units=table_units,
        swap_prepost=swap_prepost,
        skip_bad=skip_bad,
        repairs=repairs if repair else None,
    )
    written = write(stream, output, format=to, core=core, overwrite=overwrite)
    for made in repairs:
        say(f"{made} [repaired: {made.code}]")
    say(
        f"wrote {count(written, 'neuron')} to {output}" + (f", after {count(len(repairs), 'repair')}" if repair else "")
    )
