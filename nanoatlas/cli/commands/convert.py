from typing import Annotated

from nanoatlas.cli import options, reading_options
from nanoatlas.cli.options import flag, option
from nanoatlas.cli.printing import say
from nanoatlas.core.wording import counted

_FORMATS = "nn, swc, ply, glb, precomputed, or a node table: csv, tsv, parquet, feather. By default from DEST."


def convert(
    output: Annotated[str, option("--output", "DEST", "A file, or a folder for one file per neuron.", "-o")],
    sources: options.Sources = None,
    to: Annotated[str | None, option("--to", "FORMAT", _FORMATS)] = None,
    units: options.Units = None,
    terminals: options.SiteTables = None,
    neurons: options.NeuronTables = None,
    columns: reading_options.Columns = None,
    table_units: reading_options.TableUnits = None,
    core: Annotated[bool, flag("--core", "Write the paper's form of nN, without parent links.")] = False,
    repair: Annotated[bool, flag("--repair", "Make the safe repairs, and list them.")] = False,
    swap_prepost: reading_options.SwapPrepost = False,
    skip_bad: reading_options.SkipBad = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Convert neuron files, adding terminals and types from tables.

    Example: nanoatlas convert nanoatlas-demo/neurons/ -o swc-cells/ --to swc
    """
    from nanoatlas.jobs.convert import convert as convert_files

    converted = convert_files(
        sources,
        output,
        to=to,
        units=units,
        terminals=terminals,
        neurons=neurons,
        columns=columns,
        table_units=table_units,
        core=core,
        repair=repair,
        swap_prepost=swap_prepost,
        skip_bad=skip_bad,
        overwrite=overwrite,
    )
    for made in converted.repairs:
        say(f"{made} [repaired: {made.code}]")
    summary = f"wrote {counted(converted.neurons, 'neuron')} to {output}"
    if repair:
        summary += f", after {counted(len(converted.repairs), 'repair')}"
    say(summary)
