"""What a measure is, and how a function becomes one.

To add a measure, write a function of a `Scope` in the module of its group, under `analysis/measures`, and describe it
in docs/measures.md. It returns a number, a dict of numbers or a data frame, or raises `Undefined` with the reason:

    @GROUP.measure(unit="µm")
    def soma_radius(scope: Scope) -> float:
        '''Mean radius of the somata that have one.'''
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from nanoatlas.analysis.panels import Panel
from nanoatlas.analysis.scopes.base import Scope

T = TypeVar("T")


@dataclass(frozen=True)
class Measured:
    """The value of a measure. A function returns this in place of a bare value if it has a note or an error to add.

    Attributes:
        value: A number, a dict of numbers or a data frame; None if it is undefined.
        note: Why it is undefined, or what was sampled, estimated or left out.
        error: The standard error of a number that rests on a sample or on random graphs.
    """

    value: Any
    note: str = ""
    error: float = 0.0


@dataclass(frozen=True)
class Measure:
    """One thing that `analyze` can compute.

    Attributes:
        name: What users ask for.
        group: The name of its group.
        about: What it is, in a sentence for users.
        compute: Gives its value for a scope.
        unit: The unit of a number.
        panels: The plots of a table.
        default: Whether it is taken with its group, and not only when it is named.
        aliases: Other names that it answers to.
    """

    name: str
    group: str
    about: str
    compute: Callable[[Scope], Any]
    unit: str = ""
    panels: tuple[Panel, ...] = ()
    default: bool = True
    aliases: tuple[str, ...] = ()


@dataclass
class Group:
    """The measures of one module, in the order in which users see them."""

    name: str
    measures: list[Measure] = field(default_factory=list)

    def measure(
        self, *panels: Panel, unit: str = "", default: bool = True, aliases: tuple[str, ...] = ()
    ) -> Callable[[Callable[[Scope], T]], Callable[[Scope], T]]:
        """Return a decorator that adds a function under its own name. Its docstring tells users what it is."""

        def add(compute: Callable[[Scope], T]) -> Callable[[Scope], T]:
            about = " ".join((compute.__doc__ or "").split())
            self.measures.append(Measure(compute.__name__, self.name, about, compute, unit, panels, default, aliases))
            return compute

        return add


def join_notes(*notes: str) -> str:
    """Return the notes that say anything as one."""
    return "; ".join(note for note in notes if note)
