"""A table of a job file as the keywords of a function, checked against that function's own signature."""

import glob
import inspect
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from nanoatlas.core.errors import InputError

_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


def keywords(
    function: Callable[..., Any], table: Mapping[str, Any], section: str, folder: Path, skip: Collection[str] = ()
) -> dict[str, Any]:
    """Keys may be spelt as flags are, with hyphens. Paths start from `folder`. `skip` is what the caller supplies."""
    parameters = {name: each for name, each in inspect.signature(function).parameters.items() if name not in skip}
    hints, found = get_type_hints(function), {}
    for key, value in table.items():
        if (name := key.replace("-", "_")) not in parameters:
            raise unknown(f"[{section}] has no key {key!r}", name, parameters)
        if name in found:
            raise InputError(f"[{section}] gives {name} twice", "keep one", code="job")
        if not _fits(value, hints[name]):
            raise InputError(f"[{section}] {key} cannot be {value!r}", f"give {_wanted(hints[name])}", code="job")
        found[name] = _from(folder, value) if takes_paths(hints[name]) else value
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in found:
            raise InputError(f"[{section}] lacks the key {name}", f"add it, as {_wanted(hints[name])}", code="job")
    return found


def unknown(problem: str, name: str, known: Iterable[str]) -> InputError:
    near = get_close_matches(name.lower(), known := list(known))
    return InputError(problem, f"did you mean {' or '.join(near)}?" if near else f"use {', '.join(known)}", code="job")


def takes_paths(hint: Any) -> bool:
    return os.PathLike in map(_base, _choices(hint))


def _choices(hint: Any) -> tuple:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def _base(hint: Any) -> Any:
    return get_origin(hint) or hint


def _fits(value: Any, hint: Any) -> bool:
    if len(choices := _choices(hint)) > 1:
        return any(_fits(value, choice) for choice in choices)
    base, inner = _base(hint), get_args(hint)
    if hint is Any or base is Literal:
        return hint is Any or value in inner
    if isinstance(value, list):
        listed = base is tuple or (issubclass(list, base) and not issubclass(dict, base)) or base is Iterable
        return listed and all(_fits(each, inner[0] if inner else Any) for each in value)
    if isinstance(value, dict):
        return issubclass(base, Mapping) and all(_fits(each, inner[1] if inner else Any) for each in value.values())
    return type(value) is base or (type(value), base) in ((int, float), (str, os.PathLike))


def _wanted(hint: Any) -> str:
    bases = [_base(choice) for choice in _choices(hint) if choice is not type(None)]
    kinds = {os.PathLike: _WORDS[str], dict: "a table", Mapping: "a table", Literal: f"one of {get_args(hint)}"}
    return " or ".join(dict.fromkeys((_WORDS | kinds).get(base, "a list") for base in bases))


def _from(folder: Path, value: Any) -> Any:
    if not isinstance(value, str):
        return [_from(folder, each) for each in value] if isinstance(value, list) else value
    if "://" in value or not value:
        return value
    path = os.path.join(folder, value := os.path.expanduser(value))
    if glob.has_magic(value) and not os.path.exists(path):  # a pattern, of which the folder's own name is no part
        path = os.path.join(glob.escape(str(folder)), value)
    return os.path.normpath(path)
