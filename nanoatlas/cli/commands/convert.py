from typing import Annotated

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import count, say
from nanoatlas.core.errors import UsageError


def convert(
    output: Annotated[str, o.option("--output", "DEST", "A file, or a folder for one file per neuron.", "-o")],
    sources: o.Sources = None,
    to: Annotated[str | None, o.option("--to", "FORMAT", "nn or swc. By default from the suffix of DEST.")] = None,
    units: o.Units = None,
    terminals: o.SiteTables = None,
    neurons: o.NeuronTable = None,
    core: Annotated[bool, o.flag("--core", "Write the paper's form of nN, without parent links.")] = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Convert neuron files, adding sites and types from tables."""
    from nanoatlas.formats.neurons import write
    from nanoatlas.pipelines.convert import combined

    if not sources and not terminals:
        raise UsageError("there is nothing to convert; give neuron files, a site table with --terminals, or both")
    written = write(
        combined(sources or [], units, terminals, neurons), output, format=to, core=core, overwrite=overwrite
    )
    say(f"wrote {count(written, 'neuron')} to {output}")
