"""The whole picture: the main view, the small one, and the words around them."""

import time

from PIL import Image

from nanoatlas.viewer.render import overlays as marks
from nanoatlas.viewer.render.camera import Lens, Size
from nanoatlas.viewer.render.canvas import Canvas, Rectangle, width_of
from nanoatlas.viewer.render.macro import lit_names, macro_key, macro_scene, structure_colors
from nanoatlas.viewer.render.nano import nano_key, nano_scene
from nanoatlas.viewer.render.renderer import Stage
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.svoi import caption

KEYS = (
    ("drag", "turn; with the right button, pan"),
    ("wheel", "zoom; far enough, swap the views"),
    ("drag a handle", "move or resize the sVOI"),
    ("Shift, Ctrl + drag", "move, resize it from anywhere"),
    ("click", "select; click again for the structure behind"),
    ("arrows, PgUp, PgDn", "nudge the sVOI"),
    ("+  -", "grow, shrink it"),
    ("b", "ball or cube"),
    ("m", "swap macro and nano"),
    ("1 to 6", "left, right, front, back, top, bottom"),
    ("g  f  0", "go to the selection, fit it, reset the views"),
    ("c  l", "colour by; light or dark"),
    ("p", "partners of the selected neuron"),
    ("x  [  ]", "cutting plane; move it"),
    ("r", "ruler"),
    ("s  t  j  e", "save picture, turntable, scene, list"),
    ("Esc  u", "deselect; undo the last edit"),
)
_HINT = "h: all keys    drag: turn    wheel: zoom    Shift+drag, arrows: move sVOI    + -: resize    m: swap views"
_DOT = " \N{MIDDLE DOT} "


def other(view: str) -> str:
    return "macro" if view == "nano" else "nano"


def inset_box(size: Size) -> tuple[int, int, int, int]:
    """Left, top, width and height of the small view."""
    width = round(min(0.235 * size[0], 0.42 * size[1]))
    return size[0] - width - 14, 14, width, round(0.8 * width)


def lens_of(model: Model, view: str, size: Size) -> Lens:
    return model.lens(view, size if view == model.state.main else inset_box(size)[2:])


def shares_text(shares: list[tuple[str, float]]) -> str:
    return ", ".join(name if share > 0.9995 else f"{name} {100 * share:.3g}%" for name, share in shares[:3]) + (
        f" and {len(shares) - 3} more" * (len(shares) > 3)
    )


class Screen:
    def __init__(self, model: Model) -> None:
        self.model, self.seconds = model, 0.0  # that the last coarse frame took to draw
        self._stage: Stage | None = None

    def prepare(self, size: Size) -> None:
        """Everything short of drawing: the query, and the meshes that follow the sVOI."""
        nano_scene(self.model, lens_of(self.model, "nano", size))

    def frame(self, size: Size, scale: int = 2, live: bool = False) -> Image.Image:
        """`scale` pixels for each of `size`. A `live` picture has handles and keys."""
        model, (left, top, width, height) = self.model, inset_box(size)
        self.prepare(size)
        started = time.perf_counter()
        canvas = self._view(model.state.main, size, scale, scale, live)
        self.seconds = (time.perf_counter() - started) / scale**2
        small = self._view(other(model.state.main), size, scale, 2, live)
        small.text(9, 14, other(model.state.main), model.theme.muted, 11)
        canvas.paste(small.image, left, top)
        canvas.box((left, top, left + width, top + height), None, model.theme.rule, corner=0)
        self._words(canvas, size, left - 40)
        if live:
            _keys(canvas, model)
        return canvas.image

    def _view(self, view: str, size: Size, scale: int, detail: int, live: bool) -> Canvas:
        model, lens, main = self.model, lens_of(self.model, view, size), view == self.model.state.main

        def draw() -> Image.Image:
            self._stage = self._stage or Stage()
            scene = nano_scene(model, lens).scene if view == "nano" else macro_scene(model, lens)
            return self._stage.draw(view, scene, lens, model.theme.ground, detail)

        key = (nano_key if view == "nano" else macro_key)(model, lens), lens.camera, lens.size, detail
        image = model.remember(f"{view} picture", key, draw)
        canvas = Canvas(image.copy() if detail == scale else image.reduce(detail // scale), scale)
        if view == "macro" and model.atlases:
            marks.draw_specimen(canvas, model, lens, main)
        if view == "macro":
            marks.draw_trace(canvas, model, lens)
        marks.draw_svoi(canvas, model, view, lens, live)
        marks.draw_pointed(canvas, model, view, lens, main)
        marks.draw_scale(canvas, model, lens, main)
        marks.draw_orientation(canvas, model, lens, main)
        return canvas

    def _words(self, canvas: Canvas, size: Size, room: float) -> None:
        model, theme, census = self.model, self.model.theme, self.model.census
        title = _DOT.join(filter(None, map(shares_text, (census.regions, census.tracts))))
        counts = [
            f"{census.counts[name]:,} {name[: -1 if census.counts[name] == 1 else None]}"
            for name in ("neurons", "synapses", "circuits")
        ]
        lines = [_DOT.join(filter(None, [model.name if title else "", caption(model.counted)])), _DOT.join(counts)]
        title = title or model.name or "nanoatlas"
        width = min(max(width_of(title[:200], 19, True), *(width_of(line[:200]) for line in lines)), room)
        canvas.box((14, 12, 32 + width, 88), theme.ground, opacity=0.7)
        canvas.text(22, 30, title, theme.ink, 19, True, room=room)
        for i, line in enumerate(lines):
            canvas.text(22, 56 + 19 * i, line, theme.muted, room=room)
        self._legend(canvas, size)

    def _legend(self, canvas: Canvas, size: Size) -> None:
        model, theme = self.model, self.model.theme
        if model.state.main == "nano":
            drawn = nano_scene(model, lens_of(model, "nano", size))
            entries, dots, notes = drawn.legend, drawn.marks, drawn.notes
        else:
            overview, dots = model.overview, []
            notes = [note for note in overview.notes if "sample" in note or "density" in note]
            entries = model.paint("macro").legend(overview.cable["neuron"], overview.cable["type"], overview.somata)
            if model.atlases and not model.trace.roles:
                entries = [
                    (name, tuple(structure_colors(model, labels)[place].tolist()))
                    for name in lit_names(model)
                    for labels in model.atlases
                    for place in labels.find(name)[:1]
                ]
        rows = [(text, color, False) for text, color in entries] + [(text, color, True) for text, color in dots]
        rows = rows[: max((canvas.height - 270 - 17 * len(notes)) // 21, 0)]
        width = min(
            max([width_of(text[:99]) + 24 for text, _, _ in rows] + [width_of(note, 11) for note in notes] + [0]), 300
        )
        y = 116
        if width:
            canvas.box((14, y - 14, 30 + width, y + 21 * len(rows) + 17 * len(notes) + 2), theme.ground, opacity=0.7)
        for i, (text, color, dot) in enumerate(rows):
            y += 6 * (dot and i == len(entries) and i > 0)
            if color and dot:
                canvas.disc(29, y, 4.5, color)
            elif color:
                canvas.box((22, y - 3, 37, y + 3), color, corner=3)
            canvas.text(45, y, text, theme.ink if color else theme.muted, room=276)
            y += 21
        for i, note in enumerate(notes):
            canvas.text(22, y + 2 + 17 * i, note, theme.muted, 11)

    def close(self) -> None:
        if self._stage:
            self._stage.close()
        self._stage = None


def _keys(canvas: Canvas, model: Model) -> None:
    theme = model.theme
    canvas.box((0, canvas.height - 24, canvas.width, canvas.height), theme.ground, opacity=0.8, corner=0)
    text, color = (model.message, theme.accent) if model.message else (_HINT, theme.muted)
    canvas.text(canvas.width / 2, canvas.height - 12, text, color, 12, align=0.5, room=canvas.width - 20)
    if model.state.keys:
        left, top = canvas.width / 2 - 250, canvas.height / 2 - 11 * len(KEYS)
        box: Rectangle = (left, top - 24, left + 500, top + 22 * len(KEYS) + 2)
        canvas.box(box, theme.card, theme.rule, 0.96, 8)
        for i, (keys, meaning) in enumerate(KEYS):
            canvas.text(left + 175, top + 22 * i, keys, theme.accent, 13, True, 1)
            canvas.text(left + 192, top + 22 * i, meaning, theme.ink)
