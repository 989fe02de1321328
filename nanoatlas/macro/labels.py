"""A labelled volume of named structures: the regions of a brain, or its tracts."""

import unicodedata
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np

from nanoatlas.macro.transform import Affine
from nanoatlas.macro.voxels import codes_at, crossings
from nanoatlas.spatial.probes import BORDER, INSIDE, OUTSIDE


@dataclass(frozen=True)
class Structure:
    value: int  # as the atlas's own files number it
    name: str
    abbreviation: str | None = None
    color: str | None = None  # "#rrggbb"
    parent: int | None = None  # a place in Labels.structures


def subset(structures: list[Structure], places: list[int]) -> list[Structure]:
    """Some of the structures, as a list of their own."""
    moved: dict[int | None, int] = {place: i for i, place in enumerate(places)}
    return [replace(structures[place], parent=moved.get(structures[place].parent)) for place in places]


def _tidy(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").replace("-", " ").split())


def near_matches(name: str, structures: Iterable[Structure]) -> str:
    """The remedy for a name that no structure has. Spelling, abbreviations, part of a name and word order all count."""
    names = {_tidy(text): text for each in structures for text in (each.name, each.abbreviation) if text}
    words = [{"left": "l", "right": "r"}.get(word, word) for word in _tidy(name[:200]).split()]
    close = get_close_matches(_tidy(name[:200]), names, 5, 0.7)
    holding = [key for key in names if all(any(own.startswith(word) for own in key.split()) for word in words)]
    near = sorted(holding, key=len)[: 5 - len(close[:2])] + close + [key for key in names if _tidy(name) in key]
    best = [names[key] for key in list(dict.fromkeys(near or names))[:5]]
    hints = ", ".join(f'"{text}"' if "," in text else text for text in best)
    return f"did you mean {hints}?" if near else f"names are like {hints}"


@dataclass(frozen=True, eq=False)
class Labels:
    """Each voxel holds a code, and `holds[code]` lists the structures there: none for 0, several where they overlap."""

    name: str
    volume: np.ndarray  # (i, j, k) uint16
    affine: np.ndarray  # from the index of a voxel's centre to RAS millimetres, as in NIfTI
    structures: list[Structure]
    holds: list[list[int]]

    def state(self) -> dict[str, Any]:
        fields = {"name": self.name, "volume": self.volume, "affine": self.affine.tolist(), "holds": self.holds}
        return fields | {"structures": [asdict(structure) for structure in self.structures]}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Labels":
        structures = [Structure(**fields) for fields in state["structures"]]
        return cls(state["name"], state["volume"], np.array(state["affine"]), structures, state["holds"])

    @cached_property
    def grid(self) -> Affine:
        """From atlas nanometres to grid coordinates, in which a voxel's lowest corner is its index."""
        matrix = np.linalg.inv(self.affine) @ np.diag([1e-6, 1e-6, 1e-6, 1])
        matrix[:3, 3] += 0.5
        return Affine(matrix)

    def _on_grid(self, points: np.ndarray) -> np.ndarray:
        return self.grid.forward(points).round(11)  # a point on a wall stays on it, whatever 1e-6 rounds to

    def codes(self, points: np.ndarray) -> np.ndarray:
        return codes_at(self.volume, self._on_grid(points))

    def crossings(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The labelled stretches of each segment: (segment's row, code, share of the segment)."""
        return crossings(self.volume, self._on_grid(starts), self._on_grid(ends))

    def name_of(self, code: int) -> str | None:
        return self.structures[self.holds[code][0]].name if self.holds[code] else None

    def find(self, name: str) -> list[int]:
        """The structures with this name or abbreviation. Letter case, and _ against a space, decide only if needed."""
        for tidy in (str, _tidy):
            found = [
                place
                for place, structure in enumerate(self.structures)
                if tidy(name) in (tidy(structure.name), structure.abbreviation and tidy(structure.abbreviation))
            ]
            if found:
                return found
        return []

    def _with_descendants(self, places: list[int]) -> set[int]:
        children: dict[int | None, list[int]] = {}
        for place, structure in enumerate(self.structures):
            children.setdefault(structure.parent, []).append(place)
        found = list(places)
        for place in found:
            found += children.pop(place, [])
        return set(found)

    def zone(self, places: list[int]) -> "Zone":
        """These structures with all their descendants."""
        wanted = self._with_descendants(places)
        return Zone(self, np.array([not wanted.isdisjoint(held) for held in self.holds]))

    def branch(self, places: list[int]) -> "Labels":
        """An atlas of just these structures and their descendants."""
        moved = {place: i for i, place in enumerate(sorted(self._with_descendants(places)))}
        holds = [[moved[place] for place in held if place in moved] for held in self.holds]
        kept = np.array([bool(held) for held in holds])
        volume = (np.cumsum(kept) * kept).astype(np.uint16)[self.volume]
        return Labels(self.name, volume, self.affine, subset(self.structures, list(moved)), [[], *filter(None, holds)])

    def fractions(self, by_code: np.ndarray) -> list[tuple[str, float]]:
        """Shares by code as shares by name, largest first."""
        shares: dict[str, float] = {}
        for code in np.flatnonzero(by_code):
            for name in {self.structures[place].name for place in self.holds[code]}:
                shares[name] = shares.get(name, 0) + float(by_code[code])
        rounded = [(name, round(share, 12)) for name, share in shares.items()]
        return sorted((item for item in rounded if item[1]), key=lambda item: (-item[1], item[0]))


@dataclass(frozen=True, eq=False)
class Zone:
    """The voxels whose codes are `wanted`, as a probe in atlas space."""

    labels: Labels
    wanted: np.ndarray

    def points(self, points: np.ndarray) -> np.ndarray:
        return self.wanted[self.labels.codes(points)]

    def segments(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        rows, codes, _ = self.labels.crossings(starts, ends)
        return np.bincount(rows[self.wanted[codes]], minlength=len(starts)) > 0

    def shares(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        rows, codes, shares = self.labels.crossings(starts, ends)
        return np.bincount(rows, shares * self.wanted[codes], len(starts))

    def boxes(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        low, high = self.labels.grid.bounds(low, high)
        corners = np.floor(np.hstack([low - 1e-9, high + 1 + 1e-9])).astype(np.int64)
        # Blocks are mostly far smaller than voxels, so many of them share one answer.
        spans, inverse = np.unique(corners, axis=0, return_inverse=True)
        return np.array([self._verdict(span[:3], span[3:]) for span in spans], np.int8)[inverse.ravel()]

    def _verdict(self, first: np.ndarray, stop: np.ndarray) -> int:
        inside = self.wanted[self.labels.volume[tuple(map(slice, first.clip(0), stop.clip(0)))]]
        return OUTSIDE if not inside.any() else INSIDE if inside.sum() == np.prod(stop - first) else BORDER

    @cached_property
    def voxels(self) -> np.ndarray:
        """The index of each voxel."""
        return np.argwhere(self.wanted[self.labels.volume])
