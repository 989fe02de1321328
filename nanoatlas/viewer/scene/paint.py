"""Which colour each neuron gets, and the legend that says so. A colour stays with its neuron wherever the sVOI goes."""

import zlib
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.neuron import APICAL, AXON, DENDRITE, SOMA
from nanoatlas.viewer.data.neurons import Neurons
from nanoatlas.viewer.data.rows import Cable, Somata
from nanoatlas.viewer.scene.colors import GREY, RGB, THEMES, Theme, from_hues, hex_of, mixed, palette, with_opacity
from nanoatlas.viewer.scene.parts import Entry
from nanoatlas.viewer.state.model import Model

LEGEND_ROWS = 9
# For a few neurons: violet, lime, pink, teal, blue and so on, which the terminals and the selection do not use.
_FIRST_HUES = np.array([5.25, 2.1, 0.0, 3.0, 4.45, 5.8, 2.55, 0.5])
_MOST_CLASSES = 12  # A column of numbers with more values than this gets a ramp of colours.
_RAMP_PERCENTILES = (2, 98)
_RAMP_STOPS = 5
_RAMP_ON_DARK = (0.25, 1.0)  # the stretch of viridis that stands out from the ground
_RAMP_ON_LIGHT = (0.0, 0.85)
_COMPARTMENTS = {SOMA: "soma", AXON: "axon", DENDRITE: "dendrite", APICAL: "apical dendrite", 0: "other"}
_COMPARTMENT_COLORS = np.array([GREY, (214, 190, 130), (232, 106, 146), (72, 190, 150), (140, 140, 250)], np.uint8)
_ROLE_NAMES = {"selected": "selected", "pre": "presynaptic", "post": "postsynaptic", "both": "pre- and postsynaptic"}
# These are duller than the terminals, which must show on them.
_ROLE_COLORS = {"pre": (206, 84, 62), "post": (58, 130, 214), "both": (176, 132, 245)}


class Coloring(Protocol):
    """One way of colouring neurons."""

    def colors(self, numbers: np.ndarray) -> np.ndarray:
        """Return red, green and blue for each of these neurons."""

    def entries(self, numbers: np.ndarray) -> list[Entry]:
        """Return the legend for these neurons, which come with the most prominent first."""


class ByNeuron:
    """A hue for each cell, and grey for all fragments. Neurons that are shown whole take the first hues in turn."""

    def __init__(self, neurons: Neurons, whole: np.ndarray, theme: Theme) -> None:
        self._neurons = neurons
        self._whole = whole
        self._theme = theme

    def colors(self, numbers: np.ndarray) -> np.ndarray:
        places = self._neurons.cells.searchsorted(numbers)
        is_whole = np.isin(numbers, self._whole)
        order = np.argsort(self._whole)
        places[is_whole] = order[self._whole.searchsorted(numbers[is_whole], sorter=order)]
        is_among_few = is_whole | (len(self._neurons.cells) <= len(_FIRST_HUES))
        has_first_hue = is_among_few & (places < len(_FIRST_HUES))
        colors = palette(places, self._theme.lightness)
        colors[has_first_hue] = from_hues(_FIRST_HUES[places[has_first_hue]], self._theme.lightness, chroma=0.16)
        colors[~self._is_named(numbers)] = GREY
        return colors

    def entries(self, numbers: np.ndarray) -> list[Entry]:
        named = numbers[self._is_named(numbers)]
        shown = named[:LEGEND_ROWS]
        if not len(self._whole):
            shown = shown[np.argsort(self._neurons.id_ranks(shown))]
        entries = list(map(Entry, self._neurons.titles(shown), map(hex_of, self.colors(shown))))
        entries += _and_more(len(named) - len(shown))
        if len(named) < len(numbers):
            entries.append(Entry("fragments", hex_of(GREY)))
        return entries

    def _is_named(self, numbers: np.ndarray) -> np.ndarray:
        return self._neurons.is_cell(numbers) | np.isin(numbers, self._whole)


class ByClass:
    """A hue for each value of a column, in the order of all its values, and grey for none."""

    def __init__(self, neurons: Neurons, column: str, typical: pa.Array, theme: Theme) -> None:
        self._neurons = neurons
        self._column = column
        self._theme = theme
        names = sorted({str(value) for value in typical.to_pylist()})
        self._places = {name: place for place, name in enumerate(names)}

    def _names(self, numbers: np.ndarray) -> tuple[list[str], np.ndarray]:
        """Return the distinct values as text, in the order in which they first come, and the row of each neuron's."""
        encoded = pc.dictionary_encode(self._neurons.values(self._column, numbers), null_encoding="encode")
        names = ["" if value is None else str(value) for value in encoded.dictionary.to_pylist()]
        return names, encoded.indices.to_numpy()

    def _colors_of(self, names: list[str]) -> np.ndarray:
        places = [self._places.get(name, zlib.crc32(name.encode())) for name in names]
        colors = palette(np.array(places, np.int64), self._theme.lightness)
        colors[[not name for name in names]] = GREY
        return colors

    def colors(self, numbers: np.ndarray) -> np.ndarray:
        names, rows = self._names(numbers)
        return self._colors_of(names)[rows]

    def entries(self, numbers: np.ndarray) -> list[Entry]:
        names, _ = self._names(numbers)
        shown = sorted(names[:LEGEND_ROWS], key=lambda name: (not name, name))
        texts = [name or f"no {self._column}" for name in shown]
        return list(map(Entry, texts, map(hex_of, self._colors_of(shown)))) + _and_more(len(names) - len(shown))


class ByAmount:
    """A ramp of colours over the usual range of a column of numbers, and grey for none."""

    def __init__(self, neurons: Neurons, column: str, typical: pa.Array, theme: Theme) -> None:
        from matplotlib import colormaps  # It is slow to import, and seldom needed.

        self._neurons = neurons
        self._column = column
        self._low, self._high = np.nanpercentile(typical.to_numpy().astype(float), _RAMP_PERCENTILES)
        first, last = _RAMP_ON_DARK if theme is THEMES["dark"] else _RAMP_ON_LIGHT
        self._ramp = colormaps["viridis"](np.linspace(first, last, 256), bytes=True)[:, :3]

    def _colors_of(self, amounts: np.ndarray) -> np.ndarray:
        shares = (amounts - self._low) / ((self._high - self._low) or 1)
        colors = self._ramp[(255 * np.nan_to_num(shares).clip(0, 1)).astype(int)]
        colors[np.isnan(amounts)] = GREY
        return colors

    def colors(self, numbers: np.ndarray) -> np.ndarray:
        amounts = self._neurons.values(self._column, numbers).to_numpy(zero_copy_only=False)
        return self._colors_of(amounts.astype(float))

    def entries(self, numbers: np.ndarray) -> list[Entry]:
        stops = np.linspace(self._high, self._low, _RAMP_STOPS)
        texts = [f"{stop:,.0f}" if abs(stop) >= 100 else f"{stop:.3g}" for stop in stops]
        return [Entry(self._column), *map(Entry, texts, map(hex_of, self._colors_of(stops)))]


def _and_more(count: int) -> list[Entry]:
    return [Entry(f"and {count:,} more")] if count else []


def _coloring(model: Model, theme: Theme) -> Coloring:
    column = model.coloring
    if column in ("neuron", "compartment"):
        return ByNeuron(model.neurons, model.whole_numbers, theme)

    def by_column() -> Coloring:
        typical = model.neurons.typical_values(column)
        distinct = pc.unique(typical)
        is_number = pa.types.is_floating(typical.type) or pa.types.is_integer(typical.type)
        if is_number and len(distinct) > _MOST_CLASSES:
            return ByAmount(model.neurons, column, typical, theme)
        return ByClass(model.neurons, column, distinct, theme)

    return model.remember("coloring", (column, theme), by_column)


class Paint:
    """The colours of one picture. When some neurons are selected or shown whole, they are lit and the rest are grey."""

    def __init__(self, model: Model) -> None:
        self.theme = THEMES[model.state.theme]
        self._model = model
        self._roles = model.highlight.roles
        self._coloring = _coloring(model, self.theme)
        self._by_compartment = model.coloring == "compartment"
        self.with_role = np.array(list(self._roles), np.int64)
        self.lit = np.union1d(self.with_role, model.whole_numbers)
        self.key = (model.coloring, model.state.theme, model.state.neurons, model.state.selection, model.state.partners)

    def neurons(self, numbers: np.ndarray, compartments: np.ndarray | None = None, fading: float = 0) -> np.ndarray:
        """Return the colour of each piece of these neurons, with a share of the ground. By default they are somata."""
        distinct, row_of_piece = np.unique(numbers, return_inverse=True)
        colors = self._coloring.colors(distinct)
        is_plain = np.ones(len(distinct), bool)
        if len(self.lit):
            is_plain = np.isin(distinct, self.lit)
            colors[~is_plain] = GREY
        for row in np.flatnonzero(np.isin(distinct, self.with_role)):
            colors[row] = self._role_color(self._roles[int(distinct[row])])
            is_plain[row] = False
        colors = colors.take(row_of_piece, axis=0)
        if self._by_compartment:
            codes = np.full(len(numbers), SOMA) if compartments is None else _known_compartments(compartments)
            colors = np.where(is_plain[row_of_piece, None], _COMPARTMENT_COLORS[codes], colors)
        return with_opacity(mixed(colors, self.theme.ground, fading) if fading else colors)

    def swatches(self, numbers: np.ndarray) -> list[str]:
        """Return the colour that stands for each of these neurons in a list, or "" where none does."""
        if self._by_compartment:
            return [""] * len(numbers)
        return [hex_of(color) for color in self.neurons(numbers)]

    def _role_color(self, role: str) -> RGB:
        return self.theme.accent if role == "selected" else _ROLE_COLORS[role]

    def entries(self, cable: Cable, somata: Somata) -> list[Entry]:
        """Return the legend for the selection, and then for the lit neurons or else for this cable and these somata."""
        entries = self._role_entries()
        if len(self.lit):
            whole = self._model.whole_numbers
            numbers = whole[~np.isin(whole, self.with_role)]
            cable = self._model.whole.cable
            somata = self._model.whole.somata
        else:
            numbers = _by_prominence(cable, somata)
        if not len(numbers):
            return entries
        return entries + (_compartment_entries(cable, somata) if self._by_compartment else self.legend_of(numbers))

    def legend_of(self, numbers: np.ndarray) -> list[Entry]:
        """Return the legend for these neurons, which come with the most prominent first."""
        return self._coloring.entries(numbers)

    def _role_entries(self) -> list[Entry]:
        entries = []
        for role, name in _ROLE_NAMES.items():
            numbers = [number for number, its_role in self._roles.items() if its_role == role]
            if numbers:
                who = self._model.neurons.id(numbers[0]) if len(numbers) == 1 else f"{len(numbers):,}"
                entries.append(Entry(f"{name}: {who}", hex_of(self._role_color(role))))
        return entries


def _by_prominence(cable: Cable, somata: Somata) -> np.ndarray:
    """Return the neurons that are drawn: those with a soma first, and then those with the most segments."""
    numbers, counts = np.unique(np.concatenate([cable.neuron, somata.neuron]), return_counts=True)
    return numbers[np.lexsort([-counts, ~np.isin(numbers, somata.neuron)])]


def _known_compartments(types: np.ndarray) -> np.ndarray:
    return np.where((types >= SOMA) & (types <= APICAL), types, 0)


def _compartment_entries(cable: Cable, somata: Somata) -> list[Entry]:
    counts = np.bincount(_known_compartments(cable.compartment), minlength=len(_COMPARTMENT_COLORS))
    counts[SOMA] += len(somata)
    return [Entry(name, hex_of(_COMPARTMENT_COLORS[code])) for code, name in _COMPARTMENTS.items() if counts[code]]
