"""The macro atlas of a store: regions, tracts, and the way from the specimen into them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, warn
from nanoatlas.macro.directions import deduce_directions
from nanoatlas.macro.labels import Labels, Zone
from nanoatlas.macro.shares import shares_of_solid, shares_of_zone
from nanoatlas.macro.structures import near_matches
from nanoatlas.macro.transform import IDENTITY, Affine, Mapped, Transform
from nanoatlas.macro.warp import Warp
from nanoatlas.spatial.probes import Everywhere, Probe, Solid
from nanoatlas.spatial.shapes import SVOI, Region


@dataclass(frozen=True)
class OtherReading:
    """Another way to read a transform file, which does not say what the images that it was computed from were like.

    Attributes:
        transform: From the specimen to the atlas, under this reading.
        assumption: What this reading takes for granted, in words for a warning.
    """

    transform: Transform
    assumption: str


@dataclass(frozen=True)
class Macro:
    """Regions, tracts and a transform, any of which may be absent.

    Attributes:
        regions: The atlas that names places.
        tracts: The atlas of fibre tracts.
        transform: From the specimen's nanometres to those of atlas space.
        other_readings: What `fitted_to` may choose instead of `transform`. They are not stored.
    """

    regions: Labels | None = None
    tracts: Labels | None = None
    transform: Transform = IDENTITY
    other_readings: tuple[OtherReading, ...] = ()

    @property
    def atlases(self) -> list[Labels]:
        """The regions and the tracts, as far as there are any."""
        return [labels for labels in (self.regions, self.tracts) if labels]

    @property
    def directions(self) -> str | None:
        """Where the x, y and z of atlas space run, such as "RAS", or None if that is not known."""
        stated = {labels.directions for labels in self.atlases} - {None}
        return stated.pop() if len(stated) == 1 else None

    def state(self) -> dict[str, Any]:
        """Return what `restore` needs: values that JSON can hold, and arrays."""
        state: dict[str, Any] = {}
        if self.regions:
            state["regions"] = self.regions.state()
        if self.tracts:
            state["tracts"] = self.tracts.state()
        if self.atlases:
            state["directions"] = self.directions
        if self.transform is not IDENTITY:
            state["transform"] = self.transform.state()
        return state

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Macro":
        """Return the macro atlas that a store of any format holds."""
        regions = _restore_labels(state, "regions")
        tracts = _restore_labels(state, "tracts")
        return cls(regions, tracts, _restore_transform(state.get("transform")))

    def fitted_to(self, specimen_points: np.ndarray) -> "Macro":
        """Settle how the transform is read, given a sample of the specimen's points.

        Another reading is taken, with a warning, only if the usual one puts none of the points on the atlas's grid
        and the other puts most of them there.
        """
        settled = replace(self, other_readings=())
        if not self.other_readings or not len(specimen_points):
            return settled
        if self._share_on_grid(self.transform, specimen_points) > 0:
            return settled
        for reading in self.other_readings:
            if self._share_on_grid(reading.transform, specimen_points) > 0.5:
                warn(f"--transform leads the neurons into the atlas only if {reading.assumption}, so that is assumed")
                return replace(settled, transform=reading.transform)
        return settled

    def _share_on_grid(self, transform: Transform, points: np.ndarray) -> float:
        labels = self.atlases[0]
        on_grid = labels.grid.forward(transform.forward(points))
        is_inside = (on_grid >= 0) & (on_grid <= labels.volume.shape)
        return float(is_inside.all(axis=1).mean())

    @property
    def region_names(self) -> list[str]:
        """The names that the numbers of `regions_at` stand for."""
        return [structure.name for structure in self.regions.structures] if self.regions else []

    def regions_at(self, points: np.ndarray) -> np.ndarray:
        """Return the region of each point of the specimen, as a row of `region_names`, or -1 where there is none.

        Where regions overlap, as meshes may, the smallest is given.
        """
        if self.regions is None:
            return np.full(len(points), -1)
        codes = self.regions.codes(self.transform.forward(points))
        return self.regions.naming_rows[codes]

    def zone(self, name: str) -> Zone:
        """Return the region, or else the tract, with this name."""
        if not self.atlases:
            raise InputError(f"there is no atlas in which to find {name!r}", "build the store with --atlas")
        for labels in self.atlases:
            rows = labels.find(name)
            if rows:
                return labels.zone(rows)
        structures = [structure for labels in self.atlases for structure in labels.structures]
        raise InputError(f"no region is called {name!r}", near_matches(name, structures))

    def probe(self, svoi: SVOI | None) -> Probe:
        """Return the sVOI, ready for questions about things in the specimen."""
        if svoi is None:
            return Everywhere()
        if not isinstance(svoi, Region) and svoi.space == "specimen":
            return Solid.of(svoi)
        in_atlas: Probe = self.zone(svoi.name) if isinstance(svoi, Region) else Solid.of(svoi)
        return in_atlas if self.transform is IDENTITY else Mapped(in_atlas, self.transform)

    def fractions(self, labels: Labels | None, svoi: SVOI | None) -> list[tuple[str, float]]:
        """Return the share of the sVOI that each structure of `labels` fills, largest first."""
        if labels is None or svoi is None:
            return []
        if isinstance(svoi, Region):
            return labels.fractions(shares_of_zone(labels, self.zone(svoi.name)))
        to_atlas = self.transform if svoi.space == "specimen" else IDENTITY
        return labels.fractions(shares_of_solid(labels, Solid.of(svoi), to_atlas))


def _restore_labels(state: dict[str, Any], which: str) -> Labels | None:
    if which not in state:
        return None
    labels = Labels.restore(state[which])
    if "directions" in state:
        return replace(labels, directions=state["directions"])
    return replace(labels, directions=deduce_directions(labels))  # store format 1 did not record them


def _restore_transform(state: dict[str, Any] | None) -> Transform:
    if state is None:
        return IDENTITY
    if state["kind"] == "warp":
        return Warp.restore(state)
    return Affine(np.array(state["matrix"]))
