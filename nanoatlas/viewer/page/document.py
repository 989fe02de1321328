"""The page as one HTML document, which loads nothing else. A saved page also holds its scene."""

import base64
import hashlib
import json
import zlib
from functools import cache
from pathlib import Path
from string import Template

from nanoatlas.viewer.page.messages import Message, Names, SceneMessages, counts_message, look_of, status_message
from nanoatlas.viewer.page.packing import Packer
from nanoatlas.viewer.scene.layout import scene_in
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.state import other_view

_FOLDER = Path(__file__).parent
_SCRIPTS = ("lens", "shaders", "parts", "webgl", "marks", "view", "gestures", "panel", "link", "page")
_SAVED_SIZE = (1600, 1000)  # of the picture for which a saved page's slice of the image is chosen


@cache
def _text_of(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")


def _script() -> str:
    return '"use strict";\n' + "\n".join(_text_of(f"{name}.js") for name in _SCRIPTS)


def _hash_source(text: str) -> str:
    digest = hashlib.sha256(text.encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"


def content_policy(socket: str = "'none'") -> str:
    """Return the policy that lets the browser run the page's own script and style, and connect to one socket."""
    sources = {
        "default-src": "'none'",
        "script-src": _hash_source(_script()),
        "style-src": _hash_source(_text_of("page.css")),
        "img-src": "data:",
        "connect-src": socket,
        "base-uri": "'none'",
        "form-action": "'none'",
    }
    return "; ".join(f"{kind} {allowed}" for kind, allowed in sources.items())


def _document(policy: str, saved: list[str] | None) -> str:
    template = Template(_text_of("page.html"))
    return template.substitute(policy=policy, style=_text_of("page.css"), script=_script(), saved=json.dumps(saved))


def live_page(socket: str) -> str:
    """Return the page that asks the viewer at this WebSocket address what to show."""
    return _document(content_policy(socket), None)


def saved_page(model: Model) -> str:
    """Return a page that holds both views. All its data is in base64, so no name can be taken for markup."""
    packer = Packer()
    deflated = (zlib.compress(packer.pack(message)) for message in _messages(model))
    return _document(content_policy(), [base64.b64encode(each).decode() for each in deflated])


def _messages(model: Model) -> list[Message]:
    status = status_message(model, look_of(model.state))
    status.update(scene={}, message="", keys=())
    messages = [status, counts_message(model, model.counts, [])]
    for view in (model.state.main, other_view(model.state.main)):
        names = Names(model)
        message = SceneMessages(names).message(view, scene_in(model, view, _SAVED_SIZE))
        messages.append({**message, "names": names.texts})
    return messages
