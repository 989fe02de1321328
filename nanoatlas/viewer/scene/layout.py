"""How the two views share a picture: one fills it, and the other is small, at its top right."""

from dataclasses import dataclass

from nanoatlas.viewer.scene.macro import macro_scene
from nanoatlas.viewer.scene.nano import nano_scene
from nanoatlas.viewer.scene.parts import Scene
from nanoatlas.viewer.state import framing
from nanoatlas.viewer.state.camera import Lens, Size
from nanoatlas.viewer.state.model import Model

_MARGIN = 14


@dataclass(frozen=True)
class Inset:
    """The small view's place, in pixels."""

    left: int
    top: int
    width: int
    height: int

    @classmethod
    def of(cls, size: Size) -> "Inset":
        """Return the small view of a picture of this size."""
        width = round(min(0.235 * size[0], 0.42 * size[1]))
        return cls(size[0] - width - _MARGIN, _MARGIN, width, round(0.8 * width))

    @property
    def box(self) -> tuple[int, int, int, int]:
        """Its left, top, right and bottom."""
        return self.left, self.top, self.left + self.width, self.top + self.height

    def holds(self, x: float, y: float) -> bool:
        """Return whether a pixel of the picture lies in it."""
        return 0 <= x - self.left < self.width and 0 <= y - self.top < self.height


def lens_in(model: Model, view: str, size: Size) -> Lens:
    """Return a view's lens within a picture of this size."""
    if view != model.state.main:
        inset = Inset.of(size)
        size = (inset.width, inset.height)
    return framing.lens_of(model, view, size)


def scene_in(model: Model, view: str, size: Size) -> Scene:
    """Return a view's scene within a picture of this size."""
    return nano_scene(model, size).scene if view == "nano" else macro_scene(model)
