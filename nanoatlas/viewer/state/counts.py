"""The panel's exact counts and lists. They come from the scans of `query`, without turning every row into text."""

import numpy as np

from nanoatlas.core.columns import Table, order_by, size, take
from nanoatlas.query import scan
from nanoatlas.spatial.shapes import SVOI
from nanoatlas.store.snapshot import Snapshot


class Census:
    def __init__(self, snapshot: Snapshot, svoi: SVOI, of: str) -> None:
        macro, self._ranks = snapshot.macro, snapshot.catalogue.ranks
        probe = macro.probe(svoi)
        self.regions, self.tracts = macro.fractions(macro.regions, svoi), macro.fractions(macro.tracts, svoi)
        self.marks = {"neurons": scan.neurons_inside(snapshot, probe), "somata": scan.somata_inside(snapshot, probe)}
        self._circuits = {name: scan.wiring(snapshot, name, self.marks[of]) for name in ("afferent", "efferent")}
        keys = scan.circuits_meeting(snapshot, probe)
        self._circuits["circuits"] = {"pre": keys >> 32, "post": keys & 0xFFFFFFFF}
        self.counts = {name: int(np.count_nonzero(marks)) for name, marks in self.marks.items()}
        self.counts["synapses"] = scan.count_synapses(snapshot, probe)
        self.counts |= {name: size(table) for name, table in self._circuits.items()}

    def neurons(self, name: str, rows: slice) -> np.ndarray:
        """Some of the "neurons" or "somata", in id order."""
        numbers = np.flatnonzero(self.marks[name])
        return numbers[np.argsort(self._ranks[numbers])[rows]]

    def circuits(self, name: str, rows: slice) -> Table:
        """Some of the "afferent" or "efferent", strongest first, or of the "circuits", in id order."""
        table = self._circuits[name]
        strength = [-table["synapses"]] if "synapses" in table else []
        return take(table, order_by(*strength, self._ranks[table["pre"]], self._ranks[table["post"]])[rows])
