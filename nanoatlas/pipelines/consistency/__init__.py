"""Checks of inputs against each other, which warn of mistakes that no single file shows. Start with tally.py.

- tally.py: repeated rows, and terminals that lie far from their cable. Tasks count, and the driver warns.
- factors.py: the likely mistake of units behind such terminals.
- sizes.py: positions and sizes that no tissue has, from the first rows of the tables.
- listings.py: neuron tables that match no neuron, and files that were given twice.

No check changes what is built. Each counts by whole neurons or reads a fixed sample, so that its outcome does not
depend on the block size or the workers.
"""

from nanoatlas.pipelines.consistency.listings import check_neuron_table, check_repeated_files
from nanoatlas.pipelines.consistency.sizes import check_units
from nanoatlas.pipelines.consistency.tally import Tally, check_tallies

__all__ = ["Tally", "check_neuron_table", "check_repeated_files", "check_tallies", "check_units"]
