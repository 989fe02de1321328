"""The flags of every command that reads neuron files."""

from typing import Annotated

from nanoatlas.cli.options import flag

SkipBad = Annotated[bool, flag("--skip-bad", "Go on without the files that cannot be read, and name each.")]
SwapPrepost = Annotated[bool, flag("--swap-prepost", "In SWC synapse footers, 0 is an input and 1 an output.")]
