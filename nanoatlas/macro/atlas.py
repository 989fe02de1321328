"""The macro atlas of a store: regions, tracts, and the way from the specimen into them. Any may be absent."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError
from nanoatlas.macro.labels import Labels, Zone, near_matches
from nanoatlas.macro.transform import IDENTITY, Affine, Mapped, Transform, restore_transform
from nanoatlas.spatial.probes import Everywhere, Probe, Solid
from nanoatlas.spatial.shapes import SVOI, Region

_RAYS = 160  # across each of two axes, where an sVOI's share of each structure is integrated
_VOXELS = 2**18  # at a time


@dataclass(frozen=True)
class Macro:
    regions: Labels | None = None
    tracts: Labels | None = None
    transform: Transform = IDENTITY

    def state(self) -> dict[str, Any]:
        parts = {"regions": self.regions, "tracts": self.tracts, "transform": self.transform}
        return {name: part.state() for name, part in parts.items() if part not in (None, IDENTITY)}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Macro":
        regions, tracts = (Labels.restore(state[name]) if name in state else None for name in ("regions", "tracts"))
        return cls(regions, tracts, restore_transform(state["transform"]) if "transform" in state else IDENTITY)

    def zone(self, name: str) -> Zone:
        """A region, or else a tract, by name."""
        atlases = [labels for labels in (self.regions, self.tracts) if labels]
        if not atlases:
            raise InputError(f"there is no atlas in which to find {name!r}", "build the store with --atlas")
        for labels in atlases:
            if places := labels.find(name):
                return labels.zone(places)
        structures = (structure for labels in atlases for structure in labels.structures)
        raise InputError(f"no region is called {name!r}", near_matches(name, structures))

    def probe(self, svoi: SVOI | None) -> Probe:
        """The sVOI, ready for questions about things in the specimen."""
        if svoi is None:
            return Everywhere()
        probe: Probe = self.zone(svoi.name) if isinstance(svoi, Region) else Solid.of(svoi)
        in_specimen = not isinstance(svoi, Region) and svoi.space == "specimen"
        return probe if in_specimen or self.transform is IDENTITY else Mapped(probe, self.transform)

    def fractions(self, labels: Labels | None, svoi: SVOI | None) -> list[tuple[str, float]]:
        """The share of the sVOI that each structure fills, largest first."""
        if labels is None or svoi is None:
            return []
        if isinstance(svoi, Region):
            return labels.fractions(_zone_shares(labels, self.zone(svoi.name)))
        solid = Solid.of(svoi)
        to_atlas = self.transform if svoi.space == "specimen" else IDENTITY
        return labels.fractions(_solid_shares(labels, solid, to_atlas))


def _zone_shares(labels: Labels, zone: Zone) -> np.ndarray:
    counts = np.zeros(len(labels.holds))
    for start in range(0, len(zone.voxels), _VOXELS):
        centers = zone.labels.grid.backward(zone.voxels[start : start + _VOXELS] + 0.5)
        counts += np.bincount(labels.codes(centers), minlength=len(counts))
    return counts / max(len(zone.voxels), 1)


def _solid_shares(labels: Labels, solid: Solid, to_atlas: Transform) -> np.ndarray:
    """Integrate along rays that follow the grid. Rays never straddle a wall, so an aligned box comes out exact."""
    to_grid = Affine(labels.grid.matrix @ to_atlas.near(solid.center).matrix)
    low, high = to_grid.bounds(solid.low, solid.high)
    bent = (low, high) if isinstance(to_atlas, Affine) else labels.grid.bounds(*to_atlas.bounds(solid.low, solid.high))
    if (np.floor(bent[0]) == np.floor(bent[1])).all():
        return np.bincount(labels.codes(to_atlas.forward(solid.center[None])), minlength=len(labels.holds))
    aligned = solid.radius == np.inf and np.count_nonzero(to_grid.matrix[:3, :3]) == 3
    cuts = []
    for axis in (1, 2):
        walls = np.arange(labels.volume.shape[axis] + 1).clip(low[axis], high[axis])
        cuts.append(np.unique(np.r_[walls, np.linspace(low[axis], high[axis], 2 if aligned else _RAYS + 1)]))
    y, z = (middles.ravel() for middles in np.meshgrid(*((cut[1:] + cut[:-1]) / 2 for cut in cuts), indexing="ij"))
    starts, ends = (to_grid.backward(np.column_stack([np.full(len(y), x), y, z])) for x in (low[0], high[0]))
    enter, leave = solid.chords(starts, ends)
    volumes = np.outer(*map(np.diff, cuts)).ravel() * np.maximum(leave - enter, 0)
    inside = (starts + t[:, None] * (ends - starts) for t in (enter, np.maximum(enter, leave)))
    rays, first, second = to_atlas.segments(*inside)
    pieces, codes, shares = labels.crossings(first, second)
    weights = shares * (volumes / np.bincount(rays))[rays[pieces]]
    by_code = np.bincount(codes, weights, len(labels.holds)) / volumes.sum()
    return np.where(by_code < 1e-9, 0, by_code)  # rounding leaves slivers where a face lies on a wall
