"""The whole picture: the main view, the small one, and the words around them."""

import time
from collections.abc import Sequence

from PIL import Image

from nanoatlas.viewer.render import meshes
from nanoatlas.viewer.render.canvas import CENTER, RIGHT, Canvas, Font, Rectangle, width_of
from nanoatlas.viewer.render.overlays import Overlay
from nanoatlas.viewer.render.renderer import Renderer
from nanoatlas.viewer.scene.colors import THEMES, Theme, rgb_of
from nanoatlas.viewer.scene.layout import Inset, lens_in, scene_in
from nanoatlas.viewer.scene.marks import marks_of, title_lines
from nanoatlas.viewer.scene.parts import Chains, Legend
from nanoatlas.viewer.state import framing
from nanoatlas.viewer.state.camera import Size
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.state import other_view

FINE = 2  # pixels that are drawn, along a side, for each pixel of a fine picture
_HEADING = Font(19, bold=True)
_SMALL = Font(11)
_LEGEND_TOP = 116
_ENTRY_HEIGHT = 21
_NOTE_HEIGHT = 17
_KEY_HEIGHT = 22
_KEYS_WIDTH = 500
_WIDEST_LEGEND = 300
_ROOM_BELOW_LEGEND = 154  # for the compass


class Screen:
    """Draws one model."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.seconds = 0.0  # that the main view last took to draw, at the plain resolution
        self._renderer: Renderer | None = None

    @property
    def theme(self) -> Theme:
        """The model's theme."""
        return THEMES[self.model.state.theme]

    def bare(self, view: str, size: Size, scale: int = 1) -> Image.Image:
        """Return one view of a picture of this size, without marks or words. The image is kept, so never change it."""
        if self._renderer is None:
            self._renderer = Renderer()
        renderer = self._renderer
        model = self.model
        scene = scene_in(model, view, size)
        lens = lens_in(model, view, size)
        cut = framing.cut_of(model, view)
        plane = cut and (*cut.point, *cut.axis)
        key = (scene, lens.camera, lens.size, lens.axes.tobytes(), plane, model.state.theme, scale)

        def draw() -> Image.Image:
            return renderer.draw(view, scene, lens, cut, self.theme.ground, scale)

        return model.remember(f"{view} picture", key, draw)

    def frame(self, size: Size, scale: int = FINE, is_live: bool = False) -> Canvas:
        """Return the whole picture, with `scale` pixels for each of `size`. A live one has the sVOI's handles."""
        model = self.model
        main = model.state.main
        inset = Inset.of(size)
        title = title_lines(model, model.counts)
        legend = _fitting(self.legend(size), size[1])
        title_box = _title_box(title, room=inset.left - 40)
        legend_box = _legend_box(legend)

        started = time.perf_counter()
        canvas = Canvas(self.bare(main, size, scale).copy(), scale)
        self.seconds = (time.perf_counter() - started) / scale**2
        overlay = Overlay(canvas, lens_in(model, main, size), self.theme, is_main=True)
        overlay.draw(marks_of(model, main), is_live, [title_box, legend_box])
        if is_live or not _views_are_alike(model):
            canvas.paste(self._inset(other_view(main), size, scale, is_live), inset.left, inset.top)
            canvas.box(inset.box, None, self.theme.rule, corner=0)
        _draw_title(canvas, title, title_box, self.theme)
        _draw_legend(canvas, legend, legend_box, self.theme)
        return canvas

    def legend(self, size: Size) -> Legend:
        """Return the main view's legend, with a note if there is more cable than can be tubes."""
        scene = scene_in(self.model, self.model.state.main, size)
        cables = [part for part in scene.parts.values() if isinstance(part, Chains) and part.radii.any()]
        if self.model.state.main == "nano" and any(part.segment_count > meshes.TUBES for part in cables):
            return Legend(scene.legend.entries, ["thin cable as lines", *scene.legend.notes])
        return scene.legend

    def _inset(self, view: str, size: Size, scale: int, is_live: bool) -> Image.Image:
        detail = max(scale, FINE)
        canvas = Canvas(self.bare(view, size, detail).reduce(detail // scale), scale)
        overlay = Overlay(canvas, lens_in(self.model, view, size), self.theme, is_main=False)
        overlay.draw(marks_of(self.model, view), is_live, [])
        canvas.text(9, 14, view, self.theme.muted, _SMALL)
        return canvas.image

    def close(self) -> None:
        """Free the OpenGL surface. The next picture makes a new one."""
        if self._renderer:
            self._renderer.close()
        self._renderer = None


def _views_are_alike(model: Model) -> bool:
    """Return whether both views show all of the tissue and no more, so that a saved picture needs only one."""
    if model.atlas or model.image or not model.holds_all:
        return False
    return model.state.nano.half >= framing.home_camera(model, "nano").half / 2


def _title_box(lines: list[str], room: float) -> Rectangle:
    heading, *rest = lines
    width = max(width_of(heading, _HEADING), *map(width_of, rest))
    return (14, 12, 32 + min(width, room), 88)


def _draw_title(canvas: Canvas, lines: list[str], box: Rectangle, theme: Theme) -> None:
    heading, *rest = lines
    room = box[2] - 31
    canvas.box(box, theme.ground, opacity=0.7)
    canvas.text(22, 30, heading, theme.ink, _HEADING, room=room)
    for row, line in enumerate(rest):
        canvas.text(22, 56 + 19 * row, line, theme.muted, room=room)


def _fitting(legend: Legend, height: int) -> Legend:
    room = height - _LEGEND_TOP - _ROOM_BELOW_LEGEND - _NOTE_HEIGHT * len(legend.notes)
    return Legend(legend.entries[: max(room // _ENTRY_HEIGHT, 0)], legend.notes)


def _legend_box(legend: Legend) -> Rectangle:
    widths = [width_of(entry.text) + 24 for entry in legend.entries]
    widths += [width_of(note, _SMALL) for note in legend.notes]
    height = _ENTRY_HEIGHT * len(legend.entries) + _NOTE_HEIGHT * len(legend.notes)
    return (14, _LEGEND_TOP - 14, 30 + min(max(widths, default=0), _WIDEST_LEGEND), _LEGEND_TOP + height - 4)


def _draw_legend(canvas: Canvas, legend: Legend, box: Rectangle, theme: Theme) -> None:
    if legend.entries or legend.notes:
        canvas.box(box, theme.ground, opacity=0.7)
    y = _LEGEND_TOP
    for entry in legend.entries:
        if entry.mark == "dot":
            canvas.disc(29, y, 4.5, rgb_of(entry.color))
        elif entry.mark == "area":
            canvas.box((22, y - 6, 37, y + 6), rgb_of(entry.color), opacity=0.6, corner=3)
        elif entry.color:
            canvas.box((22, y - 3, 37, y + 3), rgb_of(entry.color), corner=3)
        canvas.text(45, y, entry.text, theme.ink if entry.color else theme.muted, room=_WIDEST_LEGEND - 23)
        y += _ENTRY_HEIGHT
    for note in legend.notes:
        canvas.text(22, y, note, theme.muted, _SMALL)
        y += _NOTE_HEIGHT


def draw_message(canvas: Canvas, message: str, hint: str, theme: Theme) -> None:
    """Draw a message along the bottom of a picture, or without one the hint."""
    canvas.box((0, canvas.height - 24, canvas.width, canvas.height), theme.ground, opacity=0.8, corner=0)
    color = theme.accent if message else theme.muted
    canvas.text(canvas.width / 2, canvas.height - 12, message or hint, color, Font(12), CENTER, canvas.width - 20)


def draw_keys(canvas: Canvas, keys: Sequence[tuple[str, str]], theme: Theme) -> None:
    """Draw the list of keys and their meanings in the middle of a picture."""
    height = _KEY_HEIGHT * len(keys)
    left = (canvas.width - _KEYS_WIDTH) / 2
    y = (canvas.height - height) / 2
    box = (left, y - 24, left + _KEYS_WIDTH, y + height + 2)
    canvas.box(box, theme.card, theme.rule, opacity=0.96, corner=8)
    for key, meaning in keys:
        canvas.text(left + 175, y, key, theme.accent, Font(bold=True), RIGHT)
        canvas.text(left + 192, y, meaning, theme.ink)
        y += _KEY_HEIGHT
