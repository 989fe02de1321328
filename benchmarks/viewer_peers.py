"""What the viewer's own geometry and picking take, beside the libraries that could do them. `viewer.py` runs this."""

import json

import numpy as np
from measure import timed

import nanoatlas
from nanoatlas.viewer.page.messages import SceneMessages
from nanoatlas.viewer.page.packing import Packer
from nanoatlas.viewer.scene.layout import lens_in, scene_in
from nanoatlas.viewer.scene.parts import Scene
from nanoatlas.viewer.scene.picking import pick
from nanoatlas.viewer.state.camera import Lens

SIZE = (840, 700)
REPEATS = 3


def vtk_scene(scene: Scene, lens: Lens, tubes: int) -> object:
    """Return a VTK renderer with the scene's PyVista meshes, of which so many segments of a part are tubes."""
    from vtkmodules.vtkRenderingCore import vtkActor, vtkPolyDataMapper, vtkRenderer

    from nanoatlas.viewer.render import meshes

    meshes.TUBES = tubes
    renderer = vtkRenderer()
    renderer.GetActiveCamera()
    for part in scene.parts.values():
        for mesh in meshes.meshes_of(part, meshes.Frame(lens.focus, lens, None)).values():
            if mesh.data.n_cells:
                mapper = vtkPolyDataMapper()
                mapper.SetInputData(mesh.data)
                renderer.AddActor(vtkActor(mapper=mapper))
    return renderer


def trame_bytes(renderer: object) -> int:
    """Return how many bytes trame-vtk's local view sends for a renderer, with its arrays in binary."""
    from trame_vtk.modules.vtk.serializers import SynchronizationContext, initialize_serializers, serialize

    initialize_serializers()
    context = SynchronizationContext()
    description = serialize(None, renderer, "scene", context, 1)
    arrays = [context.get_cached_data_array(name, binary=True) for name in list(context.data_array_cache)]
    return len(json.dumps(description)) + sum(len(array) for array in arrays)


def compare_with_peers(path: str, radius: float) -> None:
    from vtkmodules.vtkRenderingCore import vtkCellPicker

    viewer = nanoatlas.view(path)
    viewer.svoi = nanoatlas.Ball(viewer.svoi.center, radius)
    model = viewer._model
    scene = scene_in(model, "nano", SIZE)
    lens = lens_in(model, "nano", SIZE)
    print(f"one scene of {len(model.content.cable):,} segments and {len(model.content.synapses):,} synapses:")

    seconds, message = timed(lambda: Packer().pack(SceneMessages().message("nano", scene)), REPEATS)
    print(f"  sent to our page, which draws all cable as tubes: {len(message) / 1e6:.2f} MB in {1000 * seconds:.0f} ms")
    for name, tubes in (("bare lines", 1), ("tubes", 10**9)):
        seconds, size = timed(lambda tubes=tubes: trame_bytes(vtk_scene(scene, lens, tubes)), REPEATS)
        print(f"  sent by trame-vtk, with cable as {name}: {size / 1e6:.2f} MB in {1000 * seconds:.0f} ms")

    def pick_with_vtk() -> int:
        renderer = vtk_scene(scene, lens, 10**9)
        toward = 2 * scene.radius * lens.camera.directions[2]
        return vtkCellPicker().Pick3DPoint(toward, np.negative(toward), renderer)

    ours, _ = timed(lambda: pick(model, "nano", lens, SIZE[0] / 2, SIZE[1] / 2), REPEATS)
    theirs, _ = timed(pick_with_vtk, REPEATS)
    print(f"  a click: {1000 * ours:.0f} ms from the rows, {1000 * theirs:.0f} ms by meshing for vtkCellPicker")
