"""A section of a job file as the keywords of a function or dataclass. msgspec checks each against its annotation."""

import glob
import inspect
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import msgspec

from nanoatlas.core.errors import InputError

_IN_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    list: "a list",
    dict: "a table",
}


def keywords(
    function: Callable[..., Any], table: Mapping[str, Any], section: str, folder: Path, skip: Collection[str] = ()
) -> dict[str, Any]:
    """Return a section of a job file as keywords, or raise an InputError that names the wrong key.

    Args:
        function: What will be called with them.
        table: The section's keys and values. Keys may be spelt as flags are, with hyphens.
        section: Its name, for messages.
        folder: The folder that its paths start from.
        skip: The parameters that the caller supplies itself.
    """
    parameters = dict(inspect.signature(function).parameters)
    for name in skip:
        parameters.pop(name, None)
    hints = get_type_hints(function)
    found = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in parameters:
            raise unknown(f"[{section}] has no key {key!r}", name, parameters)
        if name in found:
            raise InputError(f"[{section}] gives {name} twice", "keep one", code="job")
        hint = hints[name]
        if not _fits(value, hint):
            remedy = f"give {_in_words(hint)}"
            raise InputError(f"[{section}] {key} cannot be {value!r}", remedy, code="job")
        found[name] = _starting_from(folder, value) if _takes_paths(hint) else value
    for name, parameter in parameters.items():
        is_required = parameter.default is parameter.empty
        if is_required and name not in found:
            remedy = f"add it, as {_in_words(hints[name])}"
            raise InputError(f"[{section}] lacks the key {name}", remedy, code="job")
    return found


def unknown(problem: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among the known ones, with its near matches."""
    known = list(known)
    near = get_close_matches(name.lower(), known)
    remedy = f"did you mean {' or '.join(near)}?" if near else f"use {', '.join(known)}"
    return InputError(problem, remedy, code="job")


def _fits(value: Any, hint: Any) -> bool:
    for toml_type in _toml_types(hint):
        with suppress(msgspec.ValidationError):
            msgspec.convert(value, toml_type)
            return True
    return False


def _choices(hint: Any) -> tuple:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def _base(hint: Any) -> Any:
    return get_origin(hint) or hint


def _toml_types(hint: Any) -> list[Any]:
    """Return the choices of an annotation that TOML can hold. A path is text there, and any sequence a list."""
    types: list[Any] = []
    for choice in _choices(hint):
        base = _base(choice)
        inner = get_args(choice) or (Any,)
        if base in (bool, int, float, str, Literal, Any):
            types.append(choice)
        elif base is os.PathLike:
            types.append(str)
        elif issubclass(base, Mapping):
            types.append(dict[str, _union(inner[-1])])  # type: ignore[misc]
        elif base is tuple or issubclass(list, base):
            types.append(list[_union(inner[0])])  # type: ignore[misc]
    return types


def _union(hint: Any) -> Any:
    return Union[tuple(_toml_types(hint)) or (None,)]  # noqa: UP007


def _in_words(hint: Any) -> str:
    words = [_IN_WORDS.get(_base(choice), f"one of {get_args(choice)}") for choice in _toml_types(hint)]
    return " or ".join(dict.fromkeys(words))


def _takes_paths(hint: Any) -> bool:
    return any(_base(choice) is os.PathLike for choice in _choices(hint))


def _starting_from(folder: Path, value: Any) -> Any:
    if isinstance(value, list):
        return [_starting_from(folder, each) for each in value]
    if not isinstance(value, str) or not value or "://" in value:
        return value
    value = os.path.expanduser(value)
    path = os.path.join(folder, value)
    if glob.has_magic(value) and not os.path.exists(path):  # a pattern, of which the folder's own name is no part
        path = os.path.join(glob.escape(str(folder)), value)
    return os.path.normpath(path)
