"""The named structures of an atlas: their hierarchy, and finding one by its name."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches

_SUGGESTIONS = 5
_SUGGESTED_SPELLINGS = 2  # of the suggestions, this many are kept for names that are spelt alike
_LEAST_LIKENESS = 0.7
_LONGEST_NAME = 200
_SIDE_LETTERS = {"left": "l", "right": "r"}


@dataclass(frozen=True)
class Structure:
    """A region or a tract.

    Attributes:
        value: Its number in the atlas's own files.
        name: Its full name.
        abbreviation: Its short name, if it has one.
        color: Its colour as "#rrggbb", if the atlas gives one.
        parent: The row, in the same list, of the structure that it is a part of.
    """

    value: int
    name: str
    abbreviation: str | None = None
    color: str | None = None
    parent: int | None = None

    @property
    def names(self) -> list[str]:
        return [self.name, self.abbreviation] if self.abbreviation else [self.name]


def subset(structures: list[Structure], rows: list[int]) -> list[Structure]:
    """Return some of the structures as a list of their own, with their parents renumbered."""
    new_rows: dict[int | None, int] = {row: new_row for new_row, row in enumerate(rows)}
    chosen = [structures[row] for row in rows]
    return [replace(structure, parent=new_rows.get(structure.parent)) for structure in chosen]


def with_descendants(structures: list[Structure], rows: list[int]) -> set[int]:
    """Return these rows, and the rows of all structures below them."""
    children = defaultdict(list)
    for row, structure in enumerate(structures):
        children[structure.parent].append(row)
    found = set()
    waiting = list(rows)
    while waiting:
        row = waiting.pop()
        found.add(row)
        waiting += children.pop(row, [])
    return found


def find_structures(structures: list[Structure], name: str) -> list[int]:
    """Return the rows of the structures with this name or abbreviation.

    Letter case, and `_` or `-` against a blank, are ignored unless some structure has exactly this name.
    """
    exact = [row for row, structure in enumerate(structures) if name in structure.names]
    if exact:
        return exact
    wanted = _normalised(name)
    return [row for row, structure in enumerate(structures) if wanted in map(_normalised, structure.names)]


def near_matches(name: str, structures: Iterable[Structure]) -> str:
    """Return the remedy for a name that no structure has: a few names that are spelt alike or hold its words."""
    spellings = {_normalised(text): text for structure in structures for text in structure.names}
    typed = _normalised(name[:_LONGEST_NAME])
    spelt_alike = get_close_matches(typed, spellings, _SUGGESTIONS, _LEAST_LIKENESS)
    with_its_words = sorted((known for known in spellings if _has_words(known, typed)), key=len)
    containing = [known for known in spellings if typed in known]

    room = _SUGGESTIONS - min(len(spelt_alike), _SUGGESTED_SPELLINGS)
    near = with_its_words[:room] + spelt_alike + containing
    best = list(dict.fromkeys(near or spellings))[:_SUGGESTIONS]
    hints = ", ".join(_quoted(spellings[known]) for known in best)
    return f"did you mean {hints}?" if near else f"names are like {hints}"


def _normalised(name: str) -> str:
    folded = unicodedata.normalize("NFKC", name).casefold()
    words = folded.replace("_", " ").replace("-", " ").split()
    return " ".join(words)


def _has_words(known: str, typed: str) -> bool:
    """Tell whether each typed word begins some word of the known name, in any order."""
    for word in typed.split():
        beginning = _SIDE_LETTERS.get(word, word)
        if not any(known_word.startswith(beginning) for known_word in known.split()):
            return False
    return True


def _quoted(name: str) -> str:
    return f'"{name}"' if "," in name else name
