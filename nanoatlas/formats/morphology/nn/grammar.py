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
}


class Record(NamedTuple):
    form: str  # as messages show it
    fields: tuple[int, ...]  # how many it may have, the keyword included
    follows: str  # the keywords that may come before it


_NODE = "ID X Y Z DIAMETER"
_BODY = "trunk axon fork point tip terminal pre post sizes"
_SOMA = "soma vertex"
RECORDS = {
    "neuron": Record("neuron ID TYPE SUBTYPE REGION", (5,), "end"),
    "note": Record('note "TEXT"', (2,), "neuron note"),
    "guessed": Record("guessed terminals|contacts|compartments", (2,), "neuron note guessed"),
    "soma": Record("soma X Y Z SHAPE SCALE, or soma none", (2, 6), "neuron note guessed"),
    "vertex": Record("vertex X Y Z", (4,), _SOMA),
    "dendrites": Record("dendrites COUNT", (2,), f"{_SOMA} point pre post sizes"),
    "trunk": Record("trunk ID, X Y Z DIAMETER twice, FORKS TERMINALS", (12,), f"dendrites {_BODY}"),
    "axon": Record("axon ID, X Y Z DIAMETER three times, FORKS TERMINALS", (16,), f"dendrites {_BODY}"),
    "fork": Record(f"fork {_NODE} [PARENT [CODE]]", (6, 7, 8), "trunk axon fork point tip"),
    "point": Record(f"point {_NODE} PARENT [CODE]", (7, 8), f"{_SOMA} trunk axon fork point tip"),
    "tip": Record(f"tip {_NODE} PARENT [CODE]", (7, 8), "trunk axon fork point tip"),
    "terminal": Record(f"terminal {_NODE} [NODE]", (6, 7), _BODY),
    "pre": Record(f"pre {_NODE} [NODE]", (6, 7), f"{_SOMA} {_BODY}"),
    "post": Record(f"post {_NODE} [NODE]", (6, 7), f"{_SOMA} {_BODY}"),
    "sizes": Record("sizes BOUTON ACTIVE_ZONE DENSITY SPINE", (5,), "terminal pre post"),
    "end": Record("end", (1,), f"dendrites {_BODY}"),
    "eof": Record("eof NEURONS", (2,), "end"),
}
KEYWORDS = list(RECORDS)
NEURON, NOTE, GUESSED, SOMA, VERTEX, DENDRITES, TRUNK, AXON, FORK, POINT, TIP = range(11)
TERMINAL, PRE, POST, SIZES, END, EOF, UNKNOWN = range(11, 18)
ORDER = "a neuron runs: neuron, soma, dendrites, each trunk and then each axon with its forks and terminals, end"

BARE = r"A-Za-z0-9_.:+\-"  # the characters that the writer leaves unquoted


def name(text: str | None) -> str:
    """A name or an id as a field."""
    if text is None:
        return "none"
    return text if re.fullmatch(f"[{BARE}]+", text) and text.lower() != "none" else json.dumps(text, ensure_ascii=False)
