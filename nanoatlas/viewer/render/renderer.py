"""The one OpenGL surface. It is always off screen: each front end shows the pictures that it makes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyvista as pv
from PIL import Image
from vtkmodules.vtkCommonCore import vtkLogger, vtkUnsignedCharArray
from vtkmodules.vtkCommonDataModel import vtkPlane
from vtkmodules.vtkRenderingCore import vtkActor, vtkLight, vtkPolyDataMapper, vtkRenderer, vtkRenderWindow
from vtkmodules.vtkRenderingOpenGL2 import vtkOpenGLSphereMapper

from nanoatlas.viewer.render.camera import Lens
from nanoatlas.viewer.render.colors import RGB
from nanoatlas.viewer.render.opengl import need_opengl

MAX_PIXELS = 6000  # along a side
_LIGHTS = (((-0.45, 0.6, 1), 0.9), ((0.8, -0.3, 0.5), 0.28))
_SPHERES = ("balls", "beads")
_FOG = """//VTK::Light::Impl
gl_FragData[0].rgb = mix(gl_FragData[0].rgb, vec3({:.3f}, {:.3f}, {:.3f}), {} * smoothstep(0.42, 0.95, gl_FragCoord.z));
"""


class Part(NamedTuple):
    mesh: pv.PolyData
    kind: str  # "solid", "glass", "flat", "lines", "balls", or "beads": balls that glow
    width: float = 1  # of lines, in pixels
    fog: float = 0  # how far the back fades into the ground
    front: bool = False  # drawn before all else, as through a window in it


class Plane(NamedTuple):
    """What lies on the side that `normal` points to is kept."""

    point: np.ndarray
    normal: np.ndarray

    def keeps(self, points: np.ndarray) -> np.ndarray:
        return (points - self.point) @ self.normal >= 0


@dataclass
class Scene:
    """Meshes as offsets from `origin`, all within `radius` of `center`."""

    parts: dict[str, Part]
    origin: np.ndarray
    center: np.ndarray
    radius: float
    plane: Plane | None = None


class Stage:
    def __init__(self) -> None:
        need_opengl()
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_ERROR)  # VTK warns of each kind of window that it passes over
        self._window, self._renderer = vtkRenderWindow(), vtkRenderer()
        self._window.SetOffScreenRendering(True)
        self._window.SetMultiSamples(0)
        self._window.AddRenderer(self._renderer)
        self._renderer.SetUseOIT(False)  # glass comes sorted
        self._renderer.GetActiveCamera().ParallelProjectionOn()
        for position, intensity in _LIGHTS:
            light = vtkLight(position=position, intensity=intensity)
            light.SetLightTypeToCameraLight()
            self._renderer.AddLight(light)
        self._actors: dict[tuple, Any] = {}

    def _actor(self, view: str, name: str, part: Part, ground: RGB) -> Any:
        """Actors are kept, and only their meshes change, so shaders compile once and memory stays flat."""
        key = view, name, part.kind, part.fog, ground
        if key not in self._actors:
            mapper: Any = vtkOpenGLSphereMapper(scale_array="radii") if part.kind in _SPHERES else vtkPolyDataMapper()
            mapper.SetColorModeToDirectScalars()
            actor = self._actors[key] = vtkActor(mapper=mapper)
            look = actor.GetProperty()
            look.SetLighting(part.kind not in ("lines", "flat"))
            ambient, diffuse = (0.72, 0.4) if part.kind == "beads" else (0.34, 0.75) if look.GetLighting() else (0, 1)
            look.SetAmbient(ambient)
            look.SetDiffuse(diffuse)
            look.SetSpecular(0.22)
            look.SetSpecularPower(28)
            if part.fog:
                fog = _FOG.format(*np.divide(ground, 255), float(part.fog))
                actor.GetShaderProperty().AddFragmentShaderReplacement("//VTK::Light::Impl", True, fog, False)
            self._renderer.AddActor(actor)
        return self._actors[key]

    def draw(self, view: str, scene: Scene, lens: Lens, ground: RGB, scale: int) -> Image.Image:
        """With `scale` pixels for each of the lens's."""
        for actor in self._actors.values():
            actor.VisibilityOff()
        for name, part in scene.parts.items():
            actor = self._actor(view, name, part, ground)
            actor.SetVisibility(part.mesh.GetNumberOfPoints() > 0)
            actor.GetProperty().SetLineWidth(max(part.width * scale, 1))
            mapper = actor.GetMapper()
            mapper.SetInputData(part.mesh)
            mapper.RemoveAllClippingPlanes()
            actor.SetPosition(*(shift := 2 * scene.radius * lens.toward * part.front))
            if scene.plane and part.kind not in (*_SPHERES, "flat"):
                mapper.AddClippingPlane(
                    vtkPlane(origin=scene.plane.point - scene.origin + shift, normal=scene.plane.normal)
                )
        self._aim(scene, lens)
        self._renderer.SetBackground(*np.divide(ground, 255))
        return self._pixels(lens.size[0] * scale, lens.size[1] * scale)

    def _aim(self, scene: Scene, lens: Lens) -> None:
        camera, radius = self._renderer.GetActiveCamera(), 1.1 * scene.radius
        focus = lens.focus - scene.origin + lens.toward * ((scene.center - lens.focus) @ lens.toward)
        camera.SetFocalPoint(*focus)
        camera.SetPosition(*(focus + 4 * radius * lens.toward))
        camera.SetViewUp(*lens.up)
        camera.SetParallelScale(lens.pixel * lens.size[1] / 2)
        camera.SetClippingRange((1 if any(part.front for part in scene.parts.values()) else 3) * radius, 5 * radius)

    def _pixels(self, width: int, height: int) -> Image.Image:
        # The surface only grows: a small view takes a corner of it, which is cheaper than resizing twice a frame.
        whole = np.maximum(self._window.GetSize(), (width, height)).tolist()
        self._window.SetSize(*whole)
        self._renderer.SetViewport(0, 0, width / whole[0], height / whole[1])
        self._window.Render()
        pixels = vtkUnsignedCharArray()
        self._window.GetRGBACharPixelData(0, 0, width - 1, height - 1, 1, pixels, 0)
        return Image.frombytes("RGB", (width, height), pv.convert_array(pixels), "raw", "RGBX", 0, -1)

    def close(self) -> None:
        self._window.Finalize()
