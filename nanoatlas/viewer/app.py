"""`nanoatlas.view`, which opens a store, files or neurons in a viewer."""

from collections.abc import Sequence

from nanoatlas.core.errors import UsageError, warn
from nanoatlas.core.output import PathLike
from nanoatlas.query.naming import Names
from nanoatlas.spatial.shapes import SVOI, require_svoi
from nanoatlas.viewer import opening
from nanoatlas.viewer.data.image import Image
from nanoatlas.viewer.opening import Source
from nanoatlas.viewer.state.scene_file import read_scene
from nanoatlas.viewer.viewer import Viewer


def view(
    source: Source,
    svoi: SVOI | None = None,
    *,
    neurons: Names | None = None,
    image: PathLike | None = None,
    image_units: str | None = None,
    image_axes: str | None = None,
    image_channel: int | None = None,
    scene: PathLike | None = None,
    units: str | None = None,
    terminals: Sequence[PathLike] | PathLike | None = None,
    version: int | None = None,
    min_confidence: float | None = None,
) -> Viewer:
    """Return a viewer of a store, of neuron files or of neurons. Nothing is drawn until it is shown or saved.

    Args:
        source: A store or its path; or neuron files, folders or `Neuron` objects, which need no build.
        svoi: The `Ball`, `Box` or `Region` whose content is shown and counted. By default it holds all of a small
            store, or the densest part of a large one.
        neurons: Neurons to show whole, beyond the sVOI, named by id or type as for `Store.find`. At most 500 are shown.
        image: An image volume in the specimen's space. The cutting plane shows its slice behind the tracing.
        image_units: The image's voxel size, such as `"0.3,0.3,1um"`, where its file does not state it.
        image_axes: The order of the image's axes, such as `"zyx"`, where its file does not state it.
        image_channel: Which of the image's channels to show, counting from 0.
        scene: A file from `Viewer.save_scene`, whose sVOI, cameras and settings are taken up again.
        units: The unit of neuron files that declare none, as for `build`.
        terminals: Site tables that go with the neuron files, as for `build`.
        version: An earlier version of the store. Only the newest can be proofread.
        min_confidence: Leave out synapses whose confidence, from 0 to 1, is lower.

    Returns:
        A `Viewer`. In a notebook it displays as a picture, and its `show()` as the live page.

    Raises:
        InputError: A file cannot be read, or a neuron or a region is unknown.
        UsageError: The arguments do not go together, such as `units` with a store.

    Examples:
        >>> viewer = nanoatlas.view("nanoatlas-demo/demo.zarr", neurons="n1,n2")
        >>> viewer.neurons
        ['n1', 'n2']
    """
    if svoi is not None:
        require_svoi(svoi)
    if image is None and (image_units or image_axes or image_channel is not None):
        raise UsageError("the image's units, axes and channel need an image; give it with --image")
    state = None if scene is None else read_scene(scene)
    first_svoi = state.svoi if state and svoi is None else svoi
    model = opening.open_model(source, first_svoi, units, terminals, version, min_confidence)
    if image is not None:
        model.image = Image.open(image, image_units, image_axes, image_channel)
    if state:
        opening.take_up_scene(model, state, svoi)
    else:
        opening.choose_first_view(model, has_svoi=svoi is not None)
    if neurons is not None:
        opening.start_from_neurons(model, neurons, has_svoi=first_svoi is not None)
    if first_svoi is not None and not len(model.result.neurons):
        warn("no neuron is in this sVOI; in the viewer, g goes to the tissue")
    return Viewer(model)
