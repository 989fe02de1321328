"""The macro atlas as the viewer uses it: the way between its two spaces, its directions and its structures."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from nanoatlas.core.errors import UsageError
from nanoatlas.macro.atlas import Macro
from nanoatlas.macro.labels import Labels, Zone
from nanoatlas.macro.structures import with_descendants
from nanoatlas.spatial.shapes import SVOI, Ball, Box, Region

_RAS_OF_LETTER = {"R": (1, 0, 0), "L": (-1, 0, 0), "A": (0, 1, 0), "P": (0, -1, 0), "S": (0, 0, 1), "I": (0, 0, -1)}
_SAMPLE_POINTS = 4000


class Atlas:
    """A store's regions and tracts, and the transform to them. Without labels, it is false. Points are micrometres."""

    def __init__(self, macro: Macro) -> None:
        self.macro = macro
        self.volumes: list[Labels] = macro.atlases

    def __bool__(self) -> bool:
        return bool(self.volumes)

    def convert(self, points: ArrayLike, source: str, target: str) -> np.ndarray:
        """Return points of the space "specimen" or "atlas" as points of the other, or of the same."""
        points = np.asarray(points, np.float64)
        if source == target or not points.size:
            return points
        transform = self.macro.transform
        move = transform.forward if target == "atlas" else transform.backward
        return move(points.reshape(-1, 3) * 1000).reshape(points.shape) / 1000

    def linear(self, near: np.ndarray, source: str, target: str) -> np.ndarray:
        """Return the matrix that carries short steps from one space to another, around a point of the specimen."""
        if source == target:
            return np.eye(3)
        matrix = self.macro.transform.near(near * 1000).matrix[:3, :3]
        return matrix if target == "atlas" else np.linalg.inv(matrix)

    @cached_property
    def anatomical_axes(self) -> np.ndarray | None:
        """Right, anterior and superior in atlas space, as rows, or None if they are unknown."""
        letters = self.macro.directions
        if letters is None:
            return None
        return np.array([_RAS_OF_LETTER[letter] for letter in letters], float).T

    @property
    def position_label(self) -> str:
        """What the panel calls a position in the atlas."""
        return "RAS mm" if self.macro.directions == "RAS" else "atlas mm"

    @cached_property
    def corners(self) -> np.ndarray:
        """The lowest and the highest corner of the box around all structures."""
        bounds = np.concatenate([labels.bounds() for labels in self.volumes]) / 1000
        return np.array([bounds.min(axis=0), bounds.max(axis=0)])

    @cached_property
    def sample(self) -> np.ndarray:
        """Points that are spread evenly through all structures, to which the macro view is fitted."""
        zones = [Zone(labels, np.array([bool(held) for held in labels.holds])) for labels in self.volumes]
        points = np.concatenate([zone.centers(_SAMPLE_POINTS) for zone in zones]) / 1000
        has_few_voxels = len(points) < _SAMPLE_POINTS / 4  # Their centres then lie well inside their surface.
        return np.concatenate([points, self.corners]) if has_few_voxels else points

    def solid(self, svoi: SVOI) -> Ball | Box:
        """Return the sVOI itself or, for a region, the box around it."""
        if not isinstance(svoi, Region):
            return svoi
        zone = self.macro.zone(svoi.name)
        if not zone.voxel_count:
            raise UsageError(f"{svoi.name} has no voxel in this atlas")
        low, high = zone.bounds()
        return Box(low / 1000, high / 1000, "atlas")

    @cached_property
    def names(self) -> set[str]:
        """The names of all structures."""
        return {structure.name for labels in self.volumes for structure in labels.structures}

    def shares_of(self, points: np.ndarray) -> list[tuple[str, float]]:
        """Return the regions that hold any of these points of the specimen, each with its share, largest first."""
        regions = self.macro.regions
        if not regions or not len(points):
            return []
        codes = regions.codes(self.convert(points, "specimen", "atlas") * 1000)
        return regions.fractions(np.bincount(codes) / len(points))

    def own_name(self, name: str) -> str:
        """Return a structure's name as the atlas spells it, given that or an abbreviation."""
        labels = self.macro.zone(name).labels
        return labels.structures[labels.find(name)[0]].name

    def names_at(self, point: np.ndarray) -> list[str]:
        """Return the region and the tract at a point of the specimen, where there is one."""
        in_atlas = self.convert(point[None], "specimen", "atlas") * 1000
        names = [labels.name_of(int(labels.codes(in_atlas)[0])) for labels in self.volumes]
        return [name for name in names if name]

    def tracts_along(self, starts: np.ndarray, ends: np.ndarray) -> list[str]:
        """Return the tracts that these segments of the specimen pass through."""
        tracts = self.macro.tracts
        if not tracts:
            return []
        _, atlas_starts, atlas_ends = self.macro.transform.segments(starts * 1000, ends * 1000)
        _, codes, _ = tracts.crossings(atlas_starts, atlas_ends)
        return sorted({tracts.structures[row].name for code in np.unique(codes) for row in tracts.holds[code]})

    def search(self, text: str) -> list[str]:
        """Return the names of the structures whose name or abbreviation has every word of the text, in order."""
        words = _plain(text).split()
        found = set()
        for labels in self.volumes:
            for structure in labels.structures:
                names = _plain(f"{structure.name} {structure.abbreviation or ''}")
                if all(word in names for word in words):
                    found.add(structure.name)
        return sorted(found, key=str.casefold)

    def with_descendants(self, names: set[str]) -> set[str]:
        """Return these structures and all that lie below them in the atlas's hierarchy."""
        found = set(names)
        for labels in self.volumes:
            rows = [row for row, structure in enumerate(labels.structures) if structure.name in names]
            found.update(labels.structures[row].name for row in with_descendants(labels.structures, rows))
        return found


def shown_codes(labels: Labels, hidden: tuple[str, ...]) -> np.ndarray:
    """Return, for each code of a labelled volume, whether it holds a structure that is not hidden."""
    hidden_names = set(hidden)
    is_shown = [structure.name not in hidden_names for structure in labels.structures]
    return np.array([any(is_shown[row] for row in held) for held in labels.holds])


def _plain(text: str) -> str:
    return text.casefold().replace("_", " ").replace("-", " ")
