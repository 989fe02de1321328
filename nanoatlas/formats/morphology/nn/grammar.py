"""The records of nN 1.0, and the extensions that allow them."""

import json
import re
from typing import NamedTuple

VERSION = "1.0"

EXTENSIONS = {
    "links": "a parent link",
    "points": "a point along a branch",
    "tips": "a tip that is no terminal",
    "codes": "a type code",
    "sizes": "subsynaptic sizes",
    "no-soma": "a neuron without a soma",
    "axons": "a neuron with several axons or none",
    "fragments": "a neuron in several pieces",
    "mixed": "a terminal whose kind is not its neurite's",
    "guesses": "a mark on what was guessed",
    "notes": "a note",
    "connectors": "a connector id",
}
"""What each extension allows, as messages say it."""


class Record(NamedTuple):
    form: str  # as messages show it
    field_counts: tuple[int, ...]  # how many fields it may have, the keyword included
    follows: str  # the keywords that may come before it


_NODE = "ID X Y Z DIAMETER"
_IN_TREE = "trunk axon fork point tip terminal pre post sizes connector"
_IN_SOMA = "soma vertex"
RECORDS = {
    "neuron": Record("neuron ID TYPE SUBTYPE REGION", (5,), "end"),
    "note": Record('note "TEXT"', (2,), "neuron note"),
    "guessed": Record("guessed terminals|contacts|compartments", (2,), "neuron note guessed"),
    "soma": Record("soma X Y Z SHAPE SCALE, or soma none", (2, 6), "neuron note guessed"),
    "vertex": Record("vertex X Y Z", (4,), _IN_SOMA),
    "dendrites": Record("dendrites COUNT", (2,), f"{_IN_SOMA} point pre post sizes connector"),
    "trunk": Record("trunk ID, X Y Z DIAMETER twice, FORKS TERMINALS", (12,), f"dendrites {_IN_TREE}"),
    "axon": Record("axon ID, X Y Z DIAMETER three times, FORKS TERMINALS", (16,), f"dendrites {_IN_TREE}"),
    "fork": Record(f"fork {_NODE} [PARENT [CODE]]", (6, 7, 8), "trunk axon fork point tip"),
    "point": Record(f"point {_NODE} PARENT [CODE]", (7, 8), f"{_IN_SOMA} trunk axon fork point tip"),
    "tip": Record(f"tip {_NODE} PARENT [CODE]", (7, 8), "trunk axon fork point tip"),
    "terminal": Record(f"terminal {_NODE} [NODE]", (6, 7), _IN_TREE),
    "pre": Record(f"pre {_NODE} [NODE]", (6, 7), f"{_IN_SOMA} {_IN_TREE}"),
    "post": Record(f"post {_NODE} [NODE]", (6, 7), f"{_IN_SOMA} {_IN_TREE}"),
    "sizes": Record("sizes BOUTON ACTIVE_ZONE DENSITY SPINE", (5,), "terminal pre post"),
    "connector": Record("connector ID", (2,), "terminal pre post sizes"),
    "end": Record("end", (1,), f"dendrites {_IN_TREE}"),
    "eof": Record("eof NEURONS", (2,), "end"),
}
KEYWORDS = list(RECORDS)

# A record's kind is the place of its keyword above. Nodes run from FORK to TIP, and terminals from TERMINAL to POST.
NEURON, NOTE, GUESSED, SOMA, VERTEX, DENDRITES, TRUNK, AXON, FORK, POINT, TIP = range(11)
TERMINAL, PRE, POST, SIZES, CONNECTOR, END, EOF, UNKNOWN = range(11, 19)

# The fields of a node or a terminal. Its keyword is field 0.
ID_FIELD = 1
PLACE_FIELD = 2  # x, y, z and diameter
LINK_FIELD = 6  # a node's parent, or the node that a terminal sits on
CODE_FIELD = 7

ORDER = "a neuron runs: neuron, soma, dendrites, each trunk and then each axon with its forks and terminals, end"

BARE = r"A-Za-z0-9_.:+\-"  # the characters that the writer leaves unquoted
_BARE_WORD = re.compile(f"[{BARE}]+")


def name_field(text: str | None) -> str:
    """Return a name or an id as a field, in quotes if it needs them."""
    if text is None:
        return "none"
    if _BARE_WORD.fullmatch(text) and text.lower() != "none":
        return text
    return json.dumps(text, ensure_ascii=False)
