"""The names of files."""

import os
from urllib.parse import quote

PathLike = str | os.PathLike[str]

HIDDEN_PREFIX = ".nanoatlas-"
"""Starts the name of every file or folder that nanoatlas keeps for itself beside an output."""

_HARMLESS_PUNCTUATION = " #&'()+,-.=@_"
_DESKTOP_FILES = {".ds_store", ".localized", ".directory", "thumbs.db", "desktop.ini"}


def file_stem(name: str) -> str:
    """Return a user's text as one harmless file name. `urllib.parse.unquote` gives the text back."""
    stem = "".join(_escaped(character) for character in name)
    if stem.startswith("."):
        return "%2E" + stem[1:]
    return stem


def _escaped(character: str) -> str:
    if character.isalnum() or character in _HARMLESS_PUNCTUATION:
        return character
    return quote(character, safe="")


def is_litter(name: str) -> bool:
    """Return whether a file browser or a stopped command left this entry. A folder with only such is empty."""
    return name.lower() in _DESKTOP_FILES or name.startswith(("._", HIDDEN_PREFIX))
