"""The one list of measures. The command, the Python API, the report and the viewer all draw on it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import wraps
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from nanoatlas.core.errors import UsageError

if TYPE_CHECKING:
    from nanoatlas.analysis.plots import Panel
    from nanoatlas.analysis.scope import Scope

T = TypeVar("T")
GROUPS = ("tissue", "morphology", "wiring", "network", "specimens")
"""Each is a module of `analysis.measures`."""


class Undefined(Exception):
    """A measure has no value here, for this reason."""


class Measured(NamedTuple):
    """A number, a dict of numbers or a data frame; or None, with the reason as its note."""

    value: Any
    note: str = ""
    error: float = 0.0


@dataclass(frozen=True)
class Measure:
    name: str
    group: str
    about: str
    compute: Callable[["Scope"], Any]
    unit: str = ""
    panels: tuple["Panel", ...] = ()
    default: bool = True
    aliases: tuple[str, ...] = ()


_MEASURES: list[Measure] = []


def register(measure: Measure) -> None:
    _MEASURES.append(measure)


def measure(*panels: "Panel", **fields: Any) -> Callable[[Callable[["Scope"], T]], Callable[["Scope"], T]]:
    """Register a function under its own name, in its module's group. Its docstring tells users what it is."""

    def add(compute: Callable[["Scope"], T]) -> Callable[["Scope"], T]:
        group, about = compute.__module__.rpartition(".")[2], " ".join((compute.__doc__ or "").split())
        register(Measure(compute.__name__, group, about, compute, panels=panels, **fields))
        return compute

    return add


def shared(compute: Callable[["Scope"], T]) -> Callable[["Scope"], T]:
    """Work that several measures need is done once for a scope, even if it proves undefined."""

    @wraps(compute)
    def once(scope: "Scope") -> T:
        if compute not in scope.done:
            try:
                scope.done[compute] = compute(scope)
            except Undefined as reason:
                scope.done[compute] = reason
        if isinstance(scope.done[compute], Undefined):
            raise scope.done[compute]
        return scope.done[compute]

    return once


def measures() -> dict[str, Measure]:
    for group in GROUPS:
        import_module(f"nanoatlas.analysis.measures.{group}")
    return {each.name: each for each in sorted(_MEASURES, key=lambda each: GROUPS.index(each.group))}


def of_groups(groups: Iterable[str]) -> dict[str, Measure]:
    return {name: each for name, each in measures().items() if each.group in groups and each.default}


def select(names: str | Iterable[str]) -> dict[str, Measure]:
    """Measures by name, alias or group. Each keeps the name by which it was asked for."""
    known = {name: each for each in measures().values() for name in (each.name, *each.aliases)}
    chosen: dict[str, Measure] = {}
    for text in ",".join([names] if isinstance(names, str) else names).split(","):
        name = "_".join(text.lower().replace("-", " ").split())
        if name in GROUPS:
            chosen |= of_groups([name])
        elif name in known:
            chosen[name] = known[name]
        else:
            near = dict.fromkeys([*(each for each in known if name and name in each), *get_close_matches(name, known)])
            hint = f"did you mean {', '.join(list(near)[:5])}? " if near else ""
            raise UsageError(f"there is no measure {text!r}; {hint}`nanoatlas analyze --list` names them all")
    return chosen
