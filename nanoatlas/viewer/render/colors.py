"""Themes, and colours that stay with a neuron or a name wherever the sVOI goes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nanoatlas.core.neuron import APICAL, AXON, DENDRITE, SOMA
from nanoatlas.store.catalogue import Catalogue

RGB = tuple[int, int, int]
LEGEND_ROWS = 9


class Theme(NamedTuple):
    ground: RGB
    card: RGB
    rule: RGB
    ink: RGB
    muted: RGB
    accent: RGB
    pre: RGB
    post: RGB
    lightness: float  # of the palette


THEMES = {
    "dark": Theme(
        (11, 14, 21), (21, 26, 37), (48, 56, 74), (232, 236, 244), (143, 154, 175),
        (255, 205, 84), (255, 122, 69), (84, 214, 255), 0.76,
    ),
    "light": Theme(
        (255, 255, 255), (244, 246, 249), (208, 214, 224), (22, 27, 38), (98, 108, 126),
        (186, 98, 0), (226, 66, 20), (0, 122, 214), 0.64,
    ),
}  # fmt: skip

GREY: RGB = (140, 146, 158)
COMPARTMENTS = {SOMA: "soma", AXON: "axon", DENDRITE: "dendrite", APICAL: "apical dendrite", 0: "other"}
_COMPARTMENT_COLORS = np.array([GREY, (214, 190, 130), (232, 106, 146), (72, 190, 150), (140, 140, 250)], np.uint8)
_ROLES = {"selected": "selected", "pre": "presynaptic", "post": "postsynaptic", "both": "pre- and postsynaptic"}

# From OKLab to linear sRGB, after Ottosson (2020).
_TO_CONES = np.array([[1, 0.39633778, 0.21580376], [1, -0.10556135, -0.06385417], [1, -0.08948418, -1.29148555]])
_TO_RGB = np.array(
    [[4.07674166, -3.30771159, 0.23096993], [-1.268438, 2.6097574, -0.3413194], [-0.00419609, -0.70341861, 1.7076147]]
)


def palette(places: np.ndarray, lightness: float, chroma: float = 0.14) -> np.ndarray:
    """Hues a golden angle apart, so that any few in a row are distinct, at three levels of lightness."""
    hue = 2.7 + 2.39996323 * places
    lab = np.column_stack([lightness + np.array([0, -0.07, 0.06])[places % 3], np.cos(hue), np.sin(hue)])
    linear = ((lab * [1, chroma, chroma]) @ _TO_CONES.T) ** 3 @ _TO_RGB.T
    return (255 * linear.clip(0, 1) ** (1 / 2.2)).astype(np.uint8)


def mixed(colors: np.ndarray | RGB, other: RGB, share: np.ndarray | float) -> np.ndarray:
    return (np.asarray(colors) * (1 - share) + np.array(other) * share).astype(np.uint8)


def hex_of(color: np.ndarray | RGB) -> str:
    return "#" + bytes(map(int, color)).hex()


@dataclass(frozen=True)
class Classes:
    """Neurons sorted by one attribute: a code for each neuron, and a name and a colour for each code."""

    codes: np.ndarray
    names: np.ndarray
    colors: np.ndarray

    @classmethod
    def of(cls, catalogue: Catalogue, by: str, theme: Theme) -> "Classes":
        if by not in ("type", "region"):
            return cls(np.arange(len(catalogue)), catalogue.ids, palette(catalogue.ranks, theme.lightness))
        texts = catalogue.texts["type"] if by == "type" else catalogue.regions
        names, codes = np.unique(np.array([text or "" for text in texts], object), return_inverse=True)
        colors = palette(np.arange(len(names)), theme.lightness)
        colors[names == ""], names[names == ""] = GREY, f"no {by}"
        return cls(codes, names, colors)


class Paint:
    """The colours of one picture. `faint` neurons recede, and a selection's `roles` override the rest."""

    def __init__(self, classes: Classes, by: str, theme: Theme, faint: np.ndarray, roles: dict[int, str]) -> None:
        self._classes, self._by, self._theme, self._roles = classes, by, theme, roles
        self.faint, self.selecting = faint.copy(), bool(roles)
        self._neurons = classes.colors[classes.codes]
        if roles:
            self.faint[:], self._neurons[:] = True, GREY
            self.faint[list(roles)], self._neurons[list(roles)] = False, [self._role(role) for role in roles.values()]

    def _role(self, role: str) -> RGB:
        theme = self._theme
        sides = {"pre": (206, 84, 62), "post": (58, 130, 214)}  # duller than their terminals, which must show on them
        return (sides | {"selected": theme.accent, "both": (176, 132, 245)})[role]

    def __call__(self, neurons: np.ndarray, types: np.ndarray | None = None) -> np.ndarray:
        """Without `types`, for somata."""
        if self._by == "compartment" and not self._roles:
            codes = np.full(len(neurons), SOMA) if types is None else _compartments(types)
            table, rows = _COMPARTMENT_COLORS, codes
        else:
            table, rows = self._neurons, neurons
        both = np.concatenate([table, mixed(table, self._theme.ground, 0.62 if self._roles else 0.45)])
        return both.take(rows + len(table) * self.faint[neurons], axis=0)

    def legend(self, neurons: np.ndarray, types: np.ndarray, somata: np.ndarray) -> list[tuple[str, RGB | None]]:
        """The entries for what is drawn, the most prominent first."""
        if self._roles:
            roles = list(self._roles.values())
            ids = {role: str(self._classes.names[self._classes.codes[n]]) for n, role in self._roles.items()}
            return [
                (f"{text}: {ids[role] if roles.count(role) == 1 else f'{roles.count(role):,}'}", self._role(role))
                for role, text in _ROLES.items()
                if role in ids
            ]
        if self._by == "compartment":
            found = {*np.flatnonzero(np.bincount(_compartments(types))).tolist(), *[SOMA] * bool(len(somata))}
            return [(name, tuple(_COMPARTMENT_COLORS[c].tolist())) for c, name in COMPARTMENTS.items() if c in found]
        codes, names, colors = self._classes.codes, self._classes.names, self._classes.colors
        weights = np.bincount(codes[neurons], minlength=len(names))
        weights += (len(neurons) + 1) * np.bincount(codes[somata], minlength=len(names))
        present = np.flatnonzero(weights)
        shown = present[np.argsort(-weights[present], kind="stable")[:LEGEND_ROWS]]
        entries: list[tuple[str, RGB | None]] = [(str(names[c]), tuple(colors[c].tolist())) for c in shown]
        return entries + [(f"and {len(present) - len(shown):,} more", None)] * (len(present) > len(shown))


def _compartments(types: np.ndarray) -> np.ndarray:
    return np.where((types >= SOMA) & (types <= APICAL), types, 0)
