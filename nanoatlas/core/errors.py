"""Faults in what users hand us. Each reads `path:line: what is wrong; the remedy`."""

import inspect
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType

MAX_FINDINGS = 1000
"""A report keeps this many errors, and as many warnings."""

RESUME = "run the same command again to continue"


def _sentence(path: str | None, line: int | None, problem: str, remedy: str) -> str:
    sentence = f"{problem}; {remedy}" if remedy else problem
    if path is None:
        return sentence
    if line:
        return f"{path}:{line}: {sentence}"
    return f"{path}: {sentence}"


class InputError(ValueError):
    """A file, table or store that cannot be used as it is. A command prints it, and exits with 1.

    Each argument is also an attribute.

    Args:
        problem: What is wrong.
        remedy: What the user can do about it.
        path: The file or store, if the fault lies in one.
        line: The line in that file, counted from 1.
        code: A short name for this kind of fault, which stays the same between releases.

    Examples:
        >>> try:
        ...     nanoatlas.read("absent.swc")
        ... except nanoatlas.InputError as error:
        ...     print(error.code, error.path)
        missing absent.swc
    """

    def __init__(
        self, problem: str, remedy: str = "", path: object = None, line: int | None = None, code: str = "unreadable"
    ) -> None:
        self.problem = problem
        self.remedy = remedy
        self.path = None if path is None else str(path)
        self.line = None if line is None else int(line)
        self.code = code
        # The base class gets every argument, so that the error survives the trip from a worker.
        super().__init__(problem, remedy, self.path, self.line, code)

    def __str__(self) -> str:
        return _sentence(self.path, self.line, self.problem, self.remedy)


class UsageError(ValueError):
    """An argument that makes no sense, whatever the files hold. A command prints it, and exits with 2.

    Examples:
        >>> try:
        ...     nanoatlas.prune("nanoatlas-demo/demo.zarr", keep=0)
        ... except nanoatlas.UsageError as error:
        ...     print(error)
        keep 1 version or more
    """


class InputWarning(UserWarning):
    """Something that was assumed, guessed or left out. The work goes on.

    Examples:
        To stop at every such warning instead:

        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", nanoatlas.InputWarning)
        ...     neurons = nanoatlas.read("nanoatlas-demo/neurons/n1.nn")
    """


@dataclass(frozen=True)
class Finding:
    """One fault of one file, as `validate` lists it.

    Args:
        path: The file.
        line: The line in it, counted from 1, or None if the fault has no one line.
        severity: "error" or "warning".
        code: A short name for this kind of fault, which stays the same between releases.
        message: What is wrong.
        remedy: What the user can do about it.

    Examples:
        >>> for finding in nanoatlas.validate("absent.swc"):
        ...     print(finding.severity, finding.code)
        error missing
    """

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
    """Where a reader puts what it finds in one file.

    Attributes:
        path: The file, as the user named it.
        collect: Whether to go on after an error, as validation does. Otherwise the first error raises.
        findings: The errors and warnings so far.
        errors: How many of the findings are errors.
    """

    path: str
    collect: bool = False
    findings: list[Finding] = field(default_factory=list)
    errors: int = 0

    def error(self, line: int | None, code: str, problem: str, remedy: str) -> None:
        """Raise an InputError, or keep it as a finding if errors are being collected."""
        if not self.collect:
            raise InputError(problem, remedy, self.path, line, code)
        if self.errors == MAX_FINDINGS:
            raise InputError(f"stopped after {MAX_FINDINGS} errors", "mend these first", self.path, line, "too-many")
        self.errors += 1
        self._keep(line, "error", code, problem, remedy)

    def tolerate(self, line: int | None, code: str, problem: str, remedy: str) -> None:
        """Report a breach of the format that has one safe reading: an error to validation, else a warning."""
        if self.collect:
            self.error(line, code, problem, remedy)
        else:
            self.warn(line, code, problem, remedy)

    def warn(self, line: int | None, code: str, problem: str, remedy: str = "") -> None:
        """Keep a warning as a finding."""
        warnings_so_far = len(self.findings) - self.errors
        if warnings_so_far < MAX_FINDINGS:
            self._keep(line, "warning", code, problem, remedy)

    def _keep(self, line: int | None, severity: str, code: str, problem: str, remedy: str) -> None:
        line = int(line) if line else None
        self.findings.append(Finding(self.path, line, severity, code, problem, remedy))


def warn(message: str) -> None:
    """Issue an InputWarning that points at the line of the user's code that led to it."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("nanoatlas.", "contextlib")):
        frame = frame.f_back
        level += 1
    warnings.warn(message, InputWarning, stacklevel=level)


def warn_once_per_code(findings: Iterable[Finding]) -> None:
    """Issue the first warning of each kind, so that a folder of like files does not flood the terminal."""
    first_of_code: dict[str, Finding] = {}
    counts: Counter[str] = Counter()
    for finding in findings:
        first_of_code.setdefault(finding.code, finding)
        counts[finding.code] += 1
    for code, finding in first_of_code.items():
        others = counts[code] - 1
        warn(f"{finding} (and {others:,} more like it)" if others else str(finding))


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or raise an InputError that says how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        remedy = f"install it with: pip install '.[{extra}]' in the nanoatlas folder"
        raise InputError(f"this needs {module}, from the extra '{extra}' ({error})", remedy) from error
