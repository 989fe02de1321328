"""A job: a build, the image stages before it, and the machines that it runs on. It is read from a job file."""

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
from nanoatlas.jobs.build import preview, run_build
from nanoatlas.jobs.estimate import Estimate
from nanoatlas.jobs.job_file import Sections, read_toml
from nanoatlas.jobs.options import BuildOptions, as_list
from nanoatlas.query.store import Store

FORMAT = 1
IMAGE_SECTIONS = ("preprocess", "register", "trace")
_SECTIONS = (*IMAGE_SECTIONS, "build", "slurm")


@dataclass(frozen=True)
class Job:
    """What a job file asks for.

    Attributes:
        name: The file, as the user named it.
        folder: The folder that its paths start from.
        images: Its sections among IMAGE_SECTIONS.
        build: Its build, or None if it ends with the image stages.
        slurm: The SLURM jobs to run it on, if any.
        workers: The number of local processes to run it on, if any.
        scheduler: The address of the dask cluster to run it on, if any.
        overwrite: Whether it may replace earlier output. These last three hold for the build and the images alike.
    """

    name: str
    folder: Path
    images: Sections
    build: BuildOptions | None
    slurm: Slurm | None
    workers: int | None = None
    scheduler: str | None = None
    overwrite: bool = False

    def with_flags(self, workers: int | None, scheduler: str | None, overwrite: bool) -> "Job":
        """Return this job as the command line changes it, which outranks the file."""
        check_place(workers, scheduler)
        job = replace(self, overwrite=self.overwrite or overwrite)
        if workers or scheduler:
            return replace(job, workers=workers, scheduler=scheduler, slurm=None)
        return job

    def image_steps(self) -> list[str]:
        """Check the image stages, and return a line that describes each."""
        if not self.images:
            return []
        with _blaming(self.name):
            return _image_stages().check_image_stages(self.images, self.folder)

    def estimate(self) -> Estimate | None:
        """Return what the build will take, or None if there is no build or its inputs are yet to be made."""
        if self.images or self.build is None:
            return None
        workers = self.slurm.jobs * self.slurm.cores if self.slurm else self.workers
        with _blaming(self.name):
            return preview(replace(self.build, workers=workers, scheduler=self.scheduler))

    def run(self, progress: bool = False) -> Store | None:
        """Run the job, or continue it. Returns the store, if it has a build."""
        self.image_steps()
        with _blaming(self.name), ExitStack() as stack:
            scheduler = self.scheduler
            if self.slurm:
                self.estimate()  # which finds most mistakes before any job is queued
                scheduler = stack.enter_context(self.slurm.started())
            made = {}
            if self.images:
                runner = stack.enter_context(running(self.workers, scheduler, progress))  # the build shares it
                made = _image_stages().run_image_stages(self.images, self.folder, runner, self.overwrite)
            if self.build is None:
                return None
            options = replace(
                self.build,
                sources=as_list(made.get("sources")) + as_list(self.build.sources),
                transform=self.build.transform or made.get("transform"),
                workers=self.workers,
                scheduler=scheduler,
                overwrite=self.overwrite,
            )
            return run_build(options, progress)


def read_job(path: PathLike) -> Job:
    """Read a job file. An unknown key, or a value of the wrong type, raises an InputError that names it."""
    source = Source.of(path)
    folder = Path(source.path).parent
    sections = read_toml(source)
    with _blaming(source.name):
        _check_format(sections.pop("format", FORMAT))
        _check_sections(sections)
        images = {name: sections[name] for name in IMAGE_SECTIONS if name in sections}
        slurm = None
        if "slurm" in sections:
            slurm = Slurm(**keywords(Slurm, sections["slurm"], "slurm", folder))
        if images and "build" not in sections:
            return Job(source.name, folder, images, None, slurm)
        build = _build_options(sections.get("build", {}), folder)
        places = [place for place in (slurm, build.workers, build.scheduler) if place is not None]
        if len(places) > 1:
            raise InputError("names more than one place to run", "keep one of workers, scheduler and [slurm]")
        return Job(source.name, folder, images, build, slurm, build.workers, build.scheduler, build.overwrite)


def _check_format(stated: Any) -> None:
    if stated == FORMAT:
        return
    if type(stated) is int and stated > FORMAT:
        raise InputError(f"has job format {stated}, and this nanoatlas reads {FORMAT}", "upgrade nanoatlas")
    remedy = f"it is a whole number, without quotes: write format = {FORMAT}"
    raise InputError(f"format cannot be {stated!r}", remedy, code="job")


def _check_sections(sections: dict[str, Any]) -> None:
    for name, section in sections.items():
        if not isinstance(section, dict):
            remedy = f"put it below a line like [{_section_for(name)}]"
            raise InputError(f"{name} is not in a section", remedy, code="job")
        if name not in _SECTIONS:
            raise unknown(f"there is no section [{name}]", name, _SECTIONS)


def _section_for(key: str) -> str:
    if key in _SECTIONS:
        return key
    return "slurm" if key in Slurm.__annotations__ else "build"


def _build_options(section: dict[str, Any], folder: Path) -> BuildOptions:
    section = dict(section)
    if "output" in section and "store" not in section:  # as the flag is called
        section["store"] = section.pop("output")
    options = BuildOptions(**keywords(BuildOptions, section, "build", folder))
    atlas_name = section.get("atlas", "")
    if atlas_name.lower() in BUILT_IN and not (folder / atlas_name).is_file():
        return replace(options, atlas=atlas_name)  # a built-in atlas is no path
    return options


@contextmanager
def _blaming(job_file: str) -> Iterator[None]:
    """A mistake that names no file is the job file's. It is bad input, where the same in a flag is a wrong call."""
    try:
        yield
    except UsageError as error:
        raise InputError(str(error), "", job_file, code="job") from error
    except InputError as error:
        if error.path is not None:
            raise
        raise InputError(error.problem, error.remedy, job_file, error.line, error.code) from error


def _image_stages() -> ModuleType:
    """They load slowly and need extras, so only a job that has some loads them."""
    return import_module("nanoatlas.jobs.image_stages")
