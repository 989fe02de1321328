"""What the page is told: the status, the counts, and each view's scene. `Page.receive` in page.js takes them."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from nanoatlas.viewer.page.packing import Namer, pack_part
from nanoatlas.viewer.scene.colors import THEMES, hex_of
from nanoatlas.viewer.scene.marks import marks_of, title_lines
from nanoatlas.viewer.scene.parts import Balls, Chains, Part, Scene, Slice, Surface
from nanoatlas.viewer.state.camera import SIDES
from nanoatlas.viewer.state.keys import BINDINGS, HINT, KEYS
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.scene_file import scene_of
from nanoatlas.viewer.state.state import VIEWS, State

Message = dict[str, Any]

# A heavy part has a draft, which is sent first, and which a slow browser draws while it turns.
DRAFT_SEGMENTS = 12_000
DRAFT_BALLS = 3000
DRAFT_TRIANGLES = 12_000


def look_of(state: State) -> dict[str, Any]:
    """Return what the page changes by itself: which view is large, and each field of both cameras."""
    look: dict[str, Any] = {"main": state.main}
    for view in VIEWS:
        look.update({f"{view}.{field}": value for field, value in vars(state.camera(view)).items()})
    return look


def status_message(model: Model, look: dict[str, Any], answered: int = 0) -> Message:
    """Return all that needs no query. `look` has the parts of it that the page lacks, as of its message `answered`."""
    state = model.state
    theme = vars(THEMES[state.theme])
    return {
        "type": "status",
        "answered": answered,
        "look": look,
        "marks": {view: marks_of(model, view) for view in VIEWS},
        "theme": {name: hex_of(color) for name, color in theme.items() if isinstance(color, tuple)},
        "scene": scene_of(state, brief=True),
        "message": model.message,
        "hint": HINT,
        "keys": KEYS if state.keys else (),
        "bindings": BINDINGS,
        "sides": SIDES,
    }


def counts_message(model: Model, counts: dict[str, int], rows: list) -> Message:
    """Return the title, and the panel's rows down to its tabs."""
    return {"type": "counts", "counts": counts, "title": title_lines(model, counts), "rows": rows}


class SceneMessages:
    """Makes the messages of scenes. A part is packed once, however many scenes it is in."""

    def __init__(self, namer: Namer | None = None) -> None:
        self._namer = namer
        self._packed: WeakKeyDictionary[Part, tuple[dict, dict]] = WeakKeyDictionary()

    def message(self, view: str, scene: Scene) -> Message:
        """Return a scene's parts, and their drafts. A part that is light enough is its own draft."""
        packed = [self._pack(part, is_rough=view == "macro") for part in scene.parts.values()]
        return {
            "type": "scene",
            "view": view,
            "bounds": {"center": scene.center, "radius": scene.radius},
            "legend": scene.legend,
            "parts": [full for full, _ in packed],
            "drafts": [draft for _, draft in packed],
        }

    def _pack(self, part: Part, is_rough: bool) -> tuple[dict, dict]:
        if part not in self._packed:
            full = pack_part(part, is_rough, self._namer)
            draft = _draft_of(part)
            self._packed[part] = (full, full if draft is part else pack_part(draft, is_rough))
        return self._packed[part]


def _draft_of(part: Part) -> Part:
    """Return a lighter part that looks much the same, or the part itself if that would not halve it."""
    if isinstance(part, Chains) and part.segment_count > 2 * DRAFT_SEGMENTS:
        return part.coarser(DRAFT_SEGMENTS)
    if isinstance(part, Balls) and part.glows and len(part.points) > 2 * DRAFT_BALLS:
        return part.fewer(DRAFT_BALLS)
    if isinstance(part, Surface) and part.rim and len(part.triangles) > 2 * DRAFT_TRIANGLES:
        return part.coarser(DRAFT_TRIANGLES)
    return part


class Names:
    """Numbers the names of all that can be clicked in a saved page. Number 0 is nothing."""

    def __init__(self, model: Model) -> None:
        self._neurons = model.neurons
        self.texts = [""]

    def __call__(self, part: Part) -> np.ndarray | None:
        """Return the number of the name of each of a part's chains, balls or groups."""
        if isinstance(part, Surface):
            return self._add(part.names) if part.names else None
        if isinstance(part, Slice) or part.neurons is None:
            return None
        numbers, rows = np.unique(part.neurons, return_inverse=True)
        texts = self._neurons.titles(numbers)
        if isinstance(part, Balls) and part.caption:
            texts = [f"{part.caption} of {text}" for text in texts]
        return self._add(texts)[rows]

    def _add(self, texts: list[str]) -> np.ndarray:
        first = len(self.texts)
        self.texts += texts
        return np.arange(first, len(self.texts))
