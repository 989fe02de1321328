"""Flags that say how to read neuron files, tables and atlases."""

from typing import Annotated

from nanoatlas.cli.options import flag, option

SkipBad = Annotated[bool, flag("--skip-bad", "Go on without the files that cannot be read, and name each.")]
SwapPrepost = Annotated[bool, flag("--swap-prepost", "In SWC synapse footers, 0 is an input and 1 an output.")]
Columns = Annotated[
    str | None, option("--columns", "OURS=THEIRS,...", "Other column names in the tables, like neuron_id=cell,x=px.")
]
KeepColumns = Annotated[
    str | None,
    option("--keep-columns", "NAME,...", "Which of the tables' other columns to keep; or none. Default: all."),
]
TableUnits = Annotated[str | None, option("--table-units", "U", "Of the tables, where they differ from --units.")]
AtlasAxes = Annotated[
    str | None,
    option("--atlas-axes", "AXES", "Where the atlas's three axes run, whatever its header says: like PIR, or zyx."),
]
AtlasUnits = Annotated[
    str | None,
    option("--atlas-units", "U", "The unit of the atlas's header or meshes, like um; or its voxel size, like 25um."),
]
AtlasThreshold = Annotated[
    float, option("--atlas-threshold", "PERCENT", "The least probability that counts in a 4D atlas.")
]
TractRoot = Annotated[
    str | None, option("--tract-root", "NAME", "The structure whose descendants are tracts; by default 'fiber tracts'.")
]
