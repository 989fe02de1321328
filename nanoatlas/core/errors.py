"""Faults in what users hand us. Each reads `path:line: what is wrong; the remedy`."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib import import_module
from inspect import currentframe
from itertools import takewhile
from traceback import walk_stack
from types import ModuleType

MAX_FINDINGS = 1000

RESUME = "run the same command again to continue"


def _sentence(path: object, line: int | None, problem: str, remedy: str) -> str:
    place = "" if path is None else f"{path}:{line}: " if line else f"{path}: "
    return place + problem + (f"; {remedy}" if remedy else "")


class InputError(ValueError):
    """A file, table or store that cannot be used as it is."""

    def __init__(
        self, problem: str, remedy: str = "", path: object = None, line: int | None = None, code: str = "unreadable"
    ) -> None:
        self.problem, self.remedy, self.code = problem, remedy, code
        self.path = None if path is None else str(path)
        self.line = None if line is None else int(line)
        super().__init__(problem, remedy, self.path, self.line, code)  # all of them, to survive a trip from a worker

    def __str__(self) -> str:
        return _sentence(self.path, self.line, self.problem, self.remedy)


class UsageError(ValueError):
    """An argument that makes no sense, whatever the files hold."""


class InputWarning(UserWarning):
    """Something that was assumed, guessed or left out."""


@dataclass(frozen=True)
class Finding:
    """One fault of one file. `severity` is "error" or "warning"; `code` is stable between releases."""

    path: str
    line: int | None
    severity: str
    code: str
    message: str
    remedy: str

    def __str__(self) -> str:
        return _sentence(self.path, self.line, self.message, self.remedy)


@dataclass
class Report:
    """Where a reader puts what it finds. The first error raises, unless `collect` asks for all of them."""

    path: str
    collect: bool = False
    findings: list[Finding] = field(default_factory=list)
    errors: int = 0

    def error(self, line: int | None, code: str, problem: str, remedy: str) -> None:
        if not self.collect:
            raise InputError(problem, remedy, self.path, line, code)
        if self.errors == MAX_FINDINGS:
            raise InputError(f"stopped after {MAX_FINDINGS} errors", "mend these first", self.path, line, "too-many")
        self.errors += 1
        self.findings.append(Finding(self.path, int(line) if line else None, "error", code, problem, remedy))

    def tolerate(self, line: int | None, code: str, problem: str, remedy: str) -> None:
        """A breach of the format with one safe reading: an error to validation, a warning to everyone else."""
        (self.error if self.collect else self.warn)(line, code, problem, remedy)

    def warn(self, line: int | None, code: str, problem: str, remedy: str = "") -> None:
        if len(self.findings) - self.errors < MAX_FINDINGS:
            self.findings.append(Finding(self.path, int(line) if line else None, "warning", code, problem, remedy))


def warn(message: str) -> None:
    """The warning names the line of the user's code that led to it."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe()))
    own = takewhile(lambda module: module.startswith(("nanoatlas.", "contextlib")), modules)
    warnings.warn(message, InputWarning, stacklevel=len(list(own)) + 1)


def warn_once_per_code(findings: Iterable[Finding]) -> None:
    """Raise the first warning of each kind, so that a folder of like files does not flood the terminal."""
    first: dict[str, Finding] = {}
    counts: dict[str, int] = {}
    for finding in findings:
        first.setdefault(finding.code, finding)
        counts[finding.code] = counts.get(finding.code, 0) + 1
    for code, finding in first.items():
        warn(str(finding) + (f" (and {counts[code] - 1:,} more like it)" if counts[code] > 1 else ""))


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        remedy = f"install it with: pip install '.[{extra}]' in the nanoatlas folder"
        raise InputError(f"this needs {module}, from the extra '{extra}' ({error})", remedy) from error
