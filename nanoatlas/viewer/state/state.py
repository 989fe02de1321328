"""All that a user has chosen. Every front end shows one State, and a saved scene is its JSON."""

from dataclasses import dataclass, field

from nanoatlas.spatial.shapes import SVOI
from nanoatlas.viewer.state.camera import Camera

VIEWS = ("nano", "macro")
LISTS = ("neurons", "somata", "synapses", "afferent", "efferent", "circuits")
LAYERS = ("cable", "somata", "terminals")
COLORINGS = ("neuron", "type", "region", "compartment")  # beside the other columns of the neuron table
FIRST_ROWS = 50  # of a list; more come as it is scrolled

CHOICES: dict[str, tuple] = {
    "main": VIEWS,
    "theme": ("dark", "light"),
    "of": ("somata", "neurons"),
    "cut": (None, "x", "y", "z"),
    "tab": ("lists", "find", "partners", "index", "view", "measures"),
    "listed": LISTS,
    "partners": (False, True),
    "measuring": (False, True),
    "keys": (False, True),
    "atlas": ("regions", "glass"),
    "up": ("z", "-z", "y", "-y"),
    "sort": ("synapses", "id", "type"),
    "direction": ("input", "output"),
}
"""The values that each setting may take."""

Selection = tuple[str, ...]
"""Empty, or a kind and its names. A scene holds it as it is:

    ("neuron", id)
    ("circuit", pre id, post id)
    ("synapse", pre id, post id, synapse id)
    ("terminal", id, "pre" or "post", "x,y,z")
    ("structure", name)
"""


@dataclass
class State:
    """The sVOI, both cameras and every setting. A field's name is its key in a scene."""

    svoi: SVOI
    macro: Camera
    nano: Camera
    main: str = "nano"  # the large view
    color: str = "neuron"
    theme: str = "dark"
    of: str = "somata"  # whose afferent and efferent circuits are counted
    cut: str | None = None  # the axis across which the cutting plane lies
    cut_offset: float = 0  # of that plane from the sVOI's centre
    hidden: tuple[str, ...] = ()  # structures, by name
    layers: tuple[str, ...] = LAYERS
    selection: Selection = ()
    partners: bool = False  # whether the selected neuron's partners are coloured
    measuring: bool = False
    ruler: tuple[tuple[float, ...], ...] = ()  # up to two points of the specimen
    keys: bool = False  # whether the list of keys is open
    tab: str = "lists"
    listed: str = "neurons"
    search: str = ""  # among the atlas's names
    neurons: tuple[str, ...] = ()  # ids of those that are shown whole
    find: str = ""  # the search among neurons
    atlas: str = "regions"  # every region in its colour, or the brain as glass
    lit: tuple[str, ...] = ()  # structures that are shown inside the glass
    up: str = "z"  # the axis that points up where the anatomical directions are unknown
    sort: str = "synapses"
    direction: str = "input"  # of the partners that are listed
    rows: int = field(default=FIRST_ROWS, compare=False)  # how much of the list is shown; no scene holds it

    @property
    def selected_kind(self) -> str:
        """The kind of the selection, or "" if there is none."""
        return self.selection[0] if self.selection else ""

    def camera(self, view: str) -> Camera:
        """Return the camera of the view "nano" or "macro"."""
        return self.nano if view == "nano" else self.macro

    def set_camera(self, view: str, camera: Camera) -> None:
        """Replace the camera of the view "nano" or "macro"."""
        if view == "nano":
            self.nano = camera
        else:
            self.macro = camera


def other_view(view: str) -> str:
    """Return "macro" for "nano", and "nano" for "macro"."""
    return "macro" if view == "nano" else "nano"
