"""Job files: a build, the image stages before it and the machines that it runs on, in one TOML file."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.output import PathLike
from nanoatlas.execution.job_options import keywords, unknown
from nanoatlas.execution.runner import check_place, running
from nanoatlas.execution.slurm import Slurm
from nanoatlas.formats.atlases.reader import BUILT_IN
from nanoatlas.formats.io.sources import Source
from nanoatlas.jobs.build import build, preview
from nanoatlas.jobs.estimate import Estimate
from nanoatlas.query.store import Store

FORMAT = 1
IMAGE_SECTIONS = ("preprocess", "register", "trace")
_SECTIONS = (*IMAGE_SECTIONS, "build", "slurm")
_MAX_BYTES = 2**24


@dataclass(frozen=True)
class Job:
    name: str
    folder: Path
    build: dict[str, Any]  # keywords of `build`; without `store`, the job ends with its image stages
    images: dict[str, dict[str, Any]]
    slurm: Slurm | None

    def with_flags(self, workers: int | None, scheduler: str | None, overwrite: bool) -> "Job":
        """The command line outranks the file."""
        check_place(workers, scheduler)
        job = replace(self, build=self.build | {"overwrite": True}) if overwrite else self
        if workers or scheduler:
            return replace(job, build=job.build | {"workers": workers, "scheduler": scheduler}, slurm=None)
        return job

    def image_steps(self) -> list[str]:
        with _blaming(self.name):
            return _images().check_image_stages(self.images, self.folder) if self.images else []

    def estimate(self) -> Estimate | None:
        """None where the build's inputs are yet to be made, or there is no build."""
        if self.images:
            return None
        with _blaming(self.name):
            return preview(self.build | ({"workers": self.slurm.jobs * self.slurm.cores} if self.slurm else {}))

    def run(self, progress: bool = False) -> Store | None:
        self.image_steps()
        with _blaming(self.name), ExitStack() as stack:
            settings = dict(self.build)
            if self.slurm:
                self.estimate()  # which finds most mistakes before any job is queued
                settings["scheduler"] = stack.enter_context(self.slurm.started())
            if self.images:
                with running(settings.get("workers"), settings.get("scheduler"), progress) as runner:
                    made = _images().run_image_stages(self.images, self.folder, runner, bool(settings.get("overwrite")))
                sources = [*_listed(made.get("sources")), *_listed(settings.get("sources"))]
                settings = made | settings | {"sources": sources}
            return build(**settings, progress=progress) if "store" in settings else None


def read_job(path: PathLike) -> Job:
    source = Source.of(path)
    folder, sections = Path(source.path).parent, _parse(source)
    with _blaming(source.name):
        if (format := sections.pop("format", FORMAT)) != FORMAT:
            raise InputError(f"has job format {format!r}, and this nanoatlas reads {FORMAT}", "upgrade nanoatlas")
        for name, section in sections.items():
            if not isinstance(section, dict):
                raise InputError(f"{name} is not in a section", f"put it below a line like [{_home(name)}]", code="job")
            if name not in _SECTIONS:
                raise unknown(f"there is no section [{name}]", name, _SECTIONS)
        images = {name: sections[name] for name in IMAGE_SECTIONS if name in sections}
        settings = _build_keywords(sections.get("build", {}), folder) if "build" in sections or not images else {}
        slurm = Slurm(**keywords(Slurm, sections["slurm"], "slurm", folder)) if "slurm" in sections else None
        if sum([slurm is not None, settings.get("workers") is not None, "scheduler" in settings]) > 1:
            raise InputError("names more than one place to run", "keep one of workers, scheduler and [slurm]")
        return Job(source.name, folder, settings, images, slurm)


def _home(name: str) -> str:
    return name if name in _SECTIONS else "slurm" if name in Slurm.__annotations__ else "build"


def _parse(source: Source) -> dict[str, Any]:
    with source.open() as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise InputError("is over 16 MB, too large for a job file", "name folders or patterns in it", source.name)
    try:
        return tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError("is not UTF-8 text", "save it as UTF-8", source.name, line, "job") from error
    except RecursionError as error:
        raise InputError("is nested too deeply", "a job file needs only flat lists", source.name, code="job") from error
    except ValueError as error:
        line = int(found[1]) if (found := re.search(r"at line (\d+)", str(error))) else 0
        remedy = "put text in quotes, and a path with backslashes in single quotes"
        raise InputError(f"is not TOML: {error}", remedy, source.name, line or None, "job") from error


def _build_keywords(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    if "output" in table and "store" not in table:  # as the flag is called
        table = {"store" if key == "output" else key: value for key, value in table.items()}
    settings = keywords(build, {"sources": []} | table, "build", folder, skip=["progress"])
    if str(table.get("atlas")).lower() in BUILT_IN and not Path(settings["atlas"]).is_file():
        settings["atlas"] = table["atlas"]
    return settings


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """A mistake that names no file is the job file's. It is bad input, where the same in a flag is a wrong call."""
    try:
        yield
    except UsageError as error:
        raise InputError(str(error), "", name, code="job") from error
    except InputError as error:
        if error.path is not None:
            raise
        raise InputError(error.problem, error.remedy, name, error.line, error.code) from error


def _images() -> ModuleType:
    return import_module("nanoatlas.jobs.image_stages")


def _listed(paths: Any) -> list:
    return list(paths) if isinstance(paths, list | tuple) else [paths] if paths else []
