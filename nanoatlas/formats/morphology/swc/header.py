"""The comments of an SWC file: notes, and the few that change how it is read.

Keys such as `COORDINATE : nanometers` or navis's `Meta: {...}` come first. Where they give no units, the notes are
searched for a sentence that does, such as SNT's `All positions and radii in um`.
"""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from nanoatlas.core.units import MICROMETRES, Scale, stated_scale, unit_nm

OWN_UNITS = "COORDINATE : micrometers"
DIRECTION = "PREPOST : 0 = output (presynaptic), 1 = input (postsynaptic)"
SHARED_CONNECTORS = "CONNECTOR_ID : shared by partners"

_COMMENT = re.compile(rb"#([^\n]*)")
_NUMBER = r"[-+]?(?:\d{1,12}(?:\.\d*)?|\.\d+)(?:e[-+]?0*\d)?"
_KEY = re.compile(
    r"(?:coordinates?|units?)\s*+[:=]?\s*+(?P<unit>[^\W\d]\w*|[\d.,]+ ?[^\W\d]+)"
    r"|meta:\s*+(?P<meta>\{.*\})"
    rf"|offset\s+(?P<offset>{_NUMBER}\s+{_NUMBER}\s+{_NUMBER})"
    r"|prepost\s*+:\s*+0 = (?P<zero>input|output)\b.*"
    rf"|(?P<shared>{SHARED_CONNECTORS})"
    r"|#*+\s*+(?P<mark>start|end)[ _]synapses?",
    re.IGNORECASE,
)

_SUBJECT = (
    r"(?:(?:spatial|length|distance|coordinate|position|xyz)[ _])?units?|coordinates?|coords|positions|x,? ?y,? ?z"
    r"|(?<=all )(?:values|measurements|lengths|distances|dimensions)"
)
_UNITS_SENTENCE = re.compile(
    rf"""(?:^|[.;,({{]\s*)["']?(?:all |the |node )?(?:{_SUBJECT})"""
    r"""(?:(?:,? (?:and|&) |, ?| )(?:radii|radius|r|diameters?))?["']?"""
    r"(?: are| is)?(?: given| expressed| measured| stored)?(?:\s*[:=]\s*(?:in )?|\s+in\s+|\s+)"
    r"(?P<value>[^;{}]+)",
    re.IGNORECASE,
)
_UNITS_OF_COLUMNS = re.compile(r"\bx[ _]?[(\[]?(?P<unit>[^\W\d_]+)[)\]]?\W+y[ _]?[(\[]?(?P=unit)\b", re.IGNORECASE)
_UNIT_OF_RADII = re.compile(
    r"\bradi(?:us|i)(?:(?: units?| are| is)?(?: in |\s*[:=]\s*)|_| ?[(\[])(?P<unit>[^\W\d_]+)", re.IGNORECASE
)
_OTHER_UNIT = re.compile(
    r"(?:(?<!were )(?<!was )\bin |(?:scale|units?)\W+)(?:nm\b|nanomet|mm\b|millimet)", re.IGNORECASE
)
_AFTER_VALUE = re.compile(r"""\s+\(|\.\s|\.$|,\s*["']?[^\W\d]""")
_VOXELS = re.compile(r"""["']?(?:pixel|voxel|px\b|vx\b)s?["']?(?: of)?""", re.IGNORECASE)
_VOXEL_SIZE = re.compile(
    r"(?:(?:voxel|pixel)[ _]?(?:size|spacing|resolution|dimensions?)|resolution)\s*"
    r"(?:\(x, ?y, ?z\))?\s*(?:[(\[](?P<unit>[^\W\d]+)[)\]])?\s*[:=]?(?P<value>.+)",
    re.IGNORECASE,
)
_SCALE = re.compile(rf"scale\s+({_NUMBER})\s+({_NUMBER})\s+({_NUMBER})", re.IGNORECASE)
_HINT = re.compile(r"unit|coord|position|x,? ?y,? ?z|voxel|pixel|resolution|scale|[nm]m\b|met[er]|^all ", re.IGNORECASE)
_LONGEST_STATEMENT = 300


class FooterRow(NamedTuple):
    offset: int  # in the file
    text: str


@dataclass
class Comments:
    notes: list[str] = field(default_factory=list)
    scale: Scale | None = None
    radius_nm: float | None = None  # the unit that a note gives for the radii
    doubt: str | None = None  # a note about units that gives no scale
    offset: list[float] | None = None  # Janelia's Horta subtracts it, to keep its numbers short
    by_nanoatlas: bool = False
    zero_means: str | None = None  # "input" or "output", in the footer's prepost column
    shared_connectors: bool = False  # whether nanoatlas says that the footer's ids are those of connectors
    footer: list[FooterRow] | None = None
    open_footer: int | None = None  # the offset of a footer that has no end so far


def read_comments(data: bytes) -> Comments:
    """Return what the comments of a whole file say."""
    comments = _read_keys(data)
    if comments.by_nanoatlas or not comments.notes:
        return comments
    comments.radius_nm = _stated_unit_of_radii(comments.notes)
    if not comments.scale:
        _find_units_in_notes(comments)
    return comments


def _read_keys(data: bytes) -> Comments:
    comments = Comments()
    last_hash = data.rfind(b"#")
    if last_hash < 0:
        return comments
    end = data.find(b"\n", last_hash) + 1 or len(data)
    for comment in _COMMENT.finditer(data, 0, end):
        text = comment[1].decode().strip()
        if not text:
            continue
        key = _KEY.fullmatch(text)
        if key and key["mark"]:
            comments.open_footer = comment.start() if key["mark"].lower() == "start" else None
            comments.footer = comments.footer or []
        elif comments.open_footer is not None and comments.footer is not None:
            comments.footer.append(FooterRow(comment.start(), text))
        elif not key or not _apply_key(key, comments):
            comments.notes.append(text)
    return comments


def _apply_key(key: re.Match[str], comments: Comments) -> bool:
    """Return whether the comment was used up. Kept as a note and written again, it would be applied twice."""
    if key[0] == OWN_UNITS:  # it overrules what the notes say of the file that this one was made from
        comments.scale = MICROMETRES
        comments.by_nanoatlas = True
    elif key["offset"]:
        comments.offset = [float(value) for value in key["offset"].split()]
    elif key["zero"]:
        comments.zero_means = key["zero"].lower()
    elif key["shared"]:
        comments.shared_connectors = True
    elif key["meta"]:
        return _apply_meta(key["meta"], comments)
    else:
        scale = stated_scale(key["unit"])
        comments.scale = comments.scale or scale
        return scale is not None
    return True


def _apply_meta(text: str, comments: Comments) -> bool:
    """Take the units out of navis's JSON, as in "units": "8 nanometer". The rest stays a note."""
    try:
        meta = json.loads(text)
    except (ValueError, RecursionError):
        return False
    scale = stated_scale(meta.pop("units", None))
    if not scale:
        return False
    comments.scale = comments.scale or scale
    if meta:
        comments.notes.append(f"Meta: {json.dumps(meta)}")
    return True


def _find_units_in_notes(comments: Comments) -> None:
    """A voxel size counts only if a note says that the positions are voxels. SNT states one that it has applied."""
    in_voxels = None
    voxel_note = None
    voxel_size = None
    for note in comments.notes:
        if len(note) > _LONGEST_STATEMENT or not _HINT.search(note):
            continue
        for sentence in _UNITS_SENTENCE.finditer(note):
            value = sentence["value"]
            comments.scale = _scale_at_start(value)
            if comments.scale:
                _drop_outdated(note, comments)
                return
            if _VOXELS.match(value):
                in_voxels = note
                voxel_size = voxel_size or _scale_at_start(_VOXELS.sub("", value, count=1).strip(" ,:"))
        columns = _UNITS_OF_COLUMNS.search(note)
        comments.scale = stated_scale(columns["unit"]) if columns else None
        if comments.scale:
            _drop_outdated(note, comments)
            return
        size = _stated_voxel_size(note)
        if size:
            voxel_note = note
            voxel_size = size
        elif _states_factors(note) or _OTHER_UNIT.search(note):
            comments.doubt = note

    if in_voxels and voxel_size:
        comments.scale = voxel_size
        comments.doubt = None
        _drop_outdated(in_voxels, comments)
    else:
        comments.doubt = in_voxels or voxel_note or comments.doubt


def _stated_unit_of_radii(notes: list[str]) -> float | None:
    statements = _UNIT_OF_RADII.finditer("\n".join(notes))
    units = (unit_nm(statement["unit"]) for statement in statements)
    return next(filter(None, units), None)


def _scale_at_start(value: str) -> Scale | None:
    """Return the scale in text such as `nm (FAFB14)`, where more may follow it."""
    start = _AFTER_VALUE.split(value, maxsplit=1)[0]
    return stated_scale(value) or stated_scale(start)


def _stated_voxel_size(note: str) -> Scale | None:
    statement = _VOXEL_SIZE.match(note)
    if not statement:
        return None
    return stated_scale(statement["value"], bare_unit=statement["unit"])


def _states_factors(note: str) -> bool:
    """SCALE is in the original SWC header, but tools differ on whether it has been applied, and on its unit."""
    factors = _SCALE.fullmatch(note)
    return factors is not None and any(float(factor) != 1 for factor in factors.groups())


def _drop_outdated(note: str, comments: Comments) -> None:
    """A neuron is in micrometres, so a note that names another unit would no longer be true."""
    if comments.scale != MICROMETRES:
        comments.notes.remove(note)


def header_bytes(notes: Iterable[str]) -> bytes:
    """Return the comments above the nodes. A note that would be read as a key is quoted, so that it stays a note."""
    lines = []
    for note in notes:
        for line in note.splitlines():
            line = line.strip().replace("\0", " ")
            stays_note = not line or _read_keys(f"#{line}".encode()).notes == [line]
            lines.append(line if stays_note else f'"{line}"')
    lines.append(OWN_UNITS)
    return "".join(f"# {line}\n" for line in lines).encode()
