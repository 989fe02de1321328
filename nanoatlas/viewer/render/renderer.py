"""The one OpenGL surface. It is always off screen: each front end shows the pictures that it makes."""

from typing import Any, NamedTuple

import numpy as np
import pyvista as pv
from PIL import Image
from vtkmodules.vtkCommonCore import vtkLogger, vtkUnsignedCharArray
from vtkmodules.vtkCommonDataModel import vtkImageData, vtkPlane
from vtkmodules.vtkRenderingCore import (
    vtkActor,
    vtkLight,
    vtkPolyDataMapper,
    vtkRenderer,
    vtkRenderWindow,
    vtkTexture,
)
from vtkmodules.vtkRenderingOpenGL2 import vtkOpenGLSphereMapper

from nanoatlas.viewer.render.meshes import Frame, Mesh, meshes_of
from nanoatlas.viewer.render.opengl import need_opengl
from nanoatlas.viewer.scene.colors import RGB
from nanoatlas.viewer.scene.parts import Part, Scene, is_backdrop
from nanoatlas.viewer.state.camera import Lens
from nanoatlas.viewer.state.framing import Cut

_LIGHTS = {(-0.45, 0.6, 1): 0.9, (0.8, -0.3, 0.5): 0.28}  # Each direction, beside the camera, has an intensity.
_SPHERES = ("balls", "beads")
_UNLIT = ("lines", "slice")
_ZOOM_STEPS_PER_DOUBLING = 3  # Thin things are drawn a pixel wide, so meshes follow the zoom, in steps.
_FOG = """//VTK::Light::Impl
gl_FragData[0].rgb = mix(gl_FragData[0].rgb, vec3({:.3f}, {:.3f}, {:.3f}), {} * smoothstep(0.42, 0.95, gl_FragCoord.z));
"""


class _Meshed(NamedTuple):
    """The meshes of a view's parts, the origin of their points, and all that they depend on."""

    key: tuple
    origin: np.ndarray
    meshes: dict[Part, dict[str, Mesh]]


class Renderer:
    """Draws scenes in two layers: slices and glass, and over them everything else."""

    def __init__(self) -> None:
        need_opengl()
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_ERROR)  # VTK warns of each kind of window that it passes over.
        self._window = vtkRenderWindow(off_screen_rendering=True, multi_samples=0, number_of_layers=2)
        self._backdrop = self._layer(0)
        self._front = self._layer(1)
        self._camera = self._backdrop.GetActiveCamera()
        self._camera.ParallelProjectionOn()
        self._front.SetActiveCamera(self._camera)
        self._actors: dict[tuple, Any] = {}
        self._meshed: dict[str, _Meshed] = {}  # by view

    def _layer(self, number: int) -> vtkRenderer:
        layer = vtkRenderer(layer=number)
        layer.SetUseOIT(False)  # Glass comes sorted.
        for position, intensity in _LIGHTS.items():
            light = vtkLight(position=position, intensity=intensity)
            light.SetLightTypeToCameraLight()
            layer.AddLight(light)
        self._window.AddRenderer(layer)
        return layer

    def draw(self, view: str, scene: Scene, lens: Lens, cut: Cut | None, ground: RGB, scale: int) -> Image.Image:
        """Return a picture of a scene, with `scale` pixels for each of the lens's."""
        frame, solids = self._solid_meshes(view, scene, lens, cut)
        self._backdrop.RemoveAllViewProps()  # They are drawn in the order in which they are added.
        for actor in self._actors.values():
            actor.VisibilityOff()
        for name, part in scene.parts.items():
            meshes = meshes_of(part, frame) if is_backdrop(part) else solids[part]
            layer = self._backdrop if is_backdrop(part) else self._front
            for piece, mesh in meshes.items():
                if mesh.data.GetNumberOfCells():
                    actor = self._actor((view, name, piece), mesh, ground)
                    _load(actor, mesh, frame, scale)
                    layer.AddActor(actor)
        self._aim(scene, frame)
        self._backdrop.SetBackground(*np.divide(ground, 255))
        return self._pixels(lens.size[0] * scale, lens.size[1] * scale)

    def _solid_meshes(
        self, view: str, scene: Scene, lens: Lens, cut: Cut | None
    ) -> tuple[Frame, dict[Part, dict[str, Mesh]]]:
        """Return the meshes of all but the backdrop. A turn of the camera needs no new ones."""
        zoom = round(_ZOOM_STEPS_PER_DOUBLING * np.log2(lens.pixel))
        plane = cut and (*cut.point, *cut.axis, *cut.kept_range(lens))
        key = (scene, zoom, plane, lens.axes.tobytes())
        kept = self._meshed.get(view)
        if kept is None or kept.key != key:
            frame = Frame(lens.focus, lens, cut)
            solids = [part for part in scene.parts.values() if not is_backdrop(part)]
            kept = _Meshed(key, lens.focus, {part: meshes_of(part, frame) for part in solids})
            self._meshed[view] = kept
        return Frame(kept.origin, lens, cut), kept.meshes

    def _actor(self, name: tuple, mesh: Mesh, ground: RGB) -> Any:
        """Actors are kept, and only their meshes change, so that shaders compile once and memory stays flat."""
        key = (name, mesh.kind, mesh.fog, ground)
        if key not in self._actors:
            self._actors[key] = _new_actor(mesh, ground)
        return self._actors[key]

    def _aim(self, scene: Scene, frame: Frame) -> None:
        lens = frame.lens
        radius = 1.1 * scene.radius + 8 * lens.pixel
        _, down, toward = lens.camera.directions
        depth = (scene.center - lens.focus) @ lens.toward
        focus = lens.axes @ (lens.focus - frame.origin) + depth * toward
        self._camera.SetFocalPoint(*focus)
        self._camera.SetPosition(*(focus + 4 * radius * toward))
        self._camera.SetViewUp(*-down)
        self._camera.SetParallelScale(lens.pixel * lens.size[1] / 2)
        self._camera.SetClippingRange(3 * radius, 5 * radius)

    def _pixels(self, width: int, height: int) -> Image.Image:
        """The surface only grows: a small view takes a corner of it, which is cheaper than resizing twice a frame."""
        whole_width, whole_height = np.maximum(self._window.GetSize(), (width, height)).tolist()
        self._window.SetSize(whole_width, whole_height)
        for layer in (self._backdrop, self._front):
            layer.SetViewport(0, 0, width / whole_width, height / whole_height)
        self._window.Render()
        pixels = vtkUnsignedCharArray()
        self._window.GetRGBACharPixelData(0, 0, width - 1, height - 1, 1, pixels, 0)
        return Image.frombytes("RGB", (width, height), pv.convert_array(pixels), "raw", "RGBX", 0, -1)

    def close(self) -> None:
        """Free the OpenGL surface."""
        self._window.Finalize()


def _new_actor(mesh: Mesh, ground: RGB) -> vtkActor:
    mapper: Any = vtkOpenGLSphereMapper(scale_array="radii") if mesh.kind in _SPHERES else vtkPolyDataMapper()
    mapper.SetColorModeToDirectScalars()
    actor = vtkActor(mapper=mapper)
    material = actor.GetProperty()
    if mesh.kind in _UNLIT:
        material.LightingOff()
    else:
        material.SetAmbient(0.72 if mesh.kind == "beads" else 0.34)
        material.SetDiffuse(0.4 if mesh.kind == "beads" else 0.75)
        material.SetSpecular(0.22)
        material.SetSpecularPower(28)
    if mesh.fog:
        fog = _FOG.format(*np.divide(ground, 255), float(mesh.fog))
        actor.GetShaderProperty().AddFragmentShaderReplacement("//VTK::Light::Impl", True, fog, False)
    actor.SetForceTranslucent(mesh.kind == "slice")  # so that it keeps its place among the glass
    return actor


def _load(actor: Any, mesh: Mesh, frame: Frame, scale: int) -> None:
    actor.VisibilityOn()
    actor.GetProperty().SetLineWidth(max(mesh.line_width * scale, 1))
    mapper = actor.GetMapper()
    mapper.SetInputData(mesh.data)
    mapper.RemoveAllClippingPlanes()
    if mesh.texture is not None:
        actor.SetTexture(_texture(mesh.texture))
    elif frame.cut and mesh.kind not in _SPHERES:
        for distance, sign in zip(frame.cut.kept_range(frame.lens), (1, -1), strict=True):
            if np.isfinite(distance):
                point = frame.place(frame.cut.point + distance * frame.cut.axis)
                mapper.AddClippingPlane(vtkPlane(origin=point, normal=sign * frame.turn(frame.cut.axis)))


def _texture(pixels: np.ndarray) -> vtkTexture:
    rows, columns, _ = pixels.shape
    image = vtkImageData(dimensions=(columns, rows, 1))
    image.GetPointData().SetScalars(pv.convert_array(pixels.reshape(-1, 4)))
    texture = vtkTexture()
    texture.SetInputData(image)
    texture.SetColorModeToDirectScalars()
    texture.SetWrap(vtkTexture.ClampToEdge)
    return texture
