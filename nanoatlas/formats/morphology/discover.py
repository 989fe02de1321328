"""From what a user names to neuron files: through globs, folders and archives."""

import os
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace

from nanoatlas.core.errors import Finding, InputError, warn_once_per_code
from nanoatlas.core.output import note_inputs
from nanoatlas.formats.io.archives import SIGNATURE_BYTES, is_tar, is_zip, tar_members, zip_members
from nanoatlas.formats.io.compression import MAGIC, check_expansion
from nanoatlas.formats.io.locations import read_start, shown_name
from nanoatlas.formats.io.sources import (
    Paths,
    Source,
    folder_sources,
    is_document,
    is_file,
    is_folder,
    is_hidden,
    matches,
    name_files,
)
from nanoatlas.formats.io.text import head_text
from nanoatlas.formats.morphology import neuroml, nmx
from nanoatlas.formats.morphology.batch import as_finding
from nanoatlas.formats.morphology.mesh_files import MESH_SUFFIXES, SKELETONISE
from nanoatlas.formats.morphology.precomputed import folders as precomputed
from nanoatlas.formats.morphology.registry import (
    SHARED_SUFFIXES,
    SUFFIXES,
    TABLE_SUFFIXES,
    first_id_in_table,
    holds_neurons,
)

ARCHIVES = (".zip", ".tar", ".tgz")

# What usually lies beside neurons, and is passed over without a word: tables, documents, code, pictures and volumes.
_COMPANIONS = {
    *TABLE_SUFFIXES,
    *(".txt", ".md", ".rst", ".pdf", ".html", ".docx", ".log", ".toml", ".yaml", ".yml", ".ini", ".db"),
    *(".py", ".ipynb", ".r", ".m", ".sh"),
    *(".png", ".jpg", ".jpeg", ".svg", ".tif", ".tiff", ".nii", ".nrrd", ".nhdr", ".mgz"),
}


def find_neuron_files(
    paths: Paths,
    faults: list[Finding] | None = None,
    *,
    swap_prepost: bool = False,
    also: Collection[str] = (),
    warnings: list[Finding] | None = None,
) -> list[Source]:
    """Return each neuron file once.

    Args:
        paths: Files, folders, archives, glob patterns or URLs.
        faults: Receives an error for each path that fails. Without it, the first is raised.
        swap_prepost: Whether 0 means an input in SWC synapse footers.
        also: Further suffixes that folders and archives give, whatever the content.
        warnings: Receives a warning of the files that each folder or archive has beside its neurons. Without it, those
            are given at once.
    """
    found: dict[tuple, Source] = {}
    errors: list[InputError] = []
    passed_over: list[Finding] = []
    for path in matches(paths):
        search = _Search(also)
        for source in search.run(path):
            found.setdefault((source.path, source.member), source)
        errors += search.errors
        if search.passed_over:
            problem = f"passed over {search.name_passed_over()}"
            passed_over.append(Finding(shown_name(path), None, "warning", "passed-over", problem, search.remedy()))

    if faults is not None:
        faults += [as_finding(error, "") for error in errors]
    elif errors:
        raise errors[0]
    if warnings is None:
        warn_once_per_code(passed_over)
    else:
        warnings += passed_over
    note_inputs(source.path for source in found.values())
    if swap_prepost:
        return [replace(source, swap_prepost=True) for source in found.values()]
    return list(found.values())


@dataclass
class _Search:
    """The search of one path that a user named."""

    also: Collection[str]
    errors: list[InputError] = field(default_factory=list)
    passed_over: list[Source] = field(default_factory=list)

    def run(self, path: str) -> list[Source]:
        try:
            sources = self._in_folder(path) if is_folder(path) else self._in_file(Source.of(path))
        except InputError as error:
            self.errors.append(error)
            return []
        if not sources and not self.errors:
            self.errors.append(self._nothing_found(path))
            self.passed_over.clear()
        return sources

    def name_passed_over(self) -> str:
        return name_files(file.name for file in self.passed_over)

    def remedy(self) -> str:
        if any(file.suffix in MESH_SUFFIXES for file in self.passed_over):
            return f"to read a mesh, {SKELETONISE}"
        return "name one on its own to read it, or to learn why it cannot be read"

    def _nothing_found(self, path: str) -> InputError:
        if self.passed_over:
            problem = f"holds no neuron file, only {self.name_passed_over()}"
            return InputError(problem, self.remedy(), shown_name(path), code="empty")
        problem = f"holds no neuron file: none ends in {', '.join(SUFFIXES)} or has such content"
        return InputError(problem, "check the name", shown_name(path), code="empty")

    def _in_file(self, source: Source) -> list[Source]:
        if source.suffix in SUFFIXES and not _may_be_packed(source):
            return [source]
        if os.path.basename(source.name) == "info" and precomputed.describes_skeletons(source):
            return self._in_folder(os.path.dirname(source.name) or ".")
        skeleton = precomputed.with_info_beside(source)
        return [skeleton] if skeleton else self._unpacked(source)

    def _in_folder(self, folder: str) -> list[Source]:
        sources = []
        for source in self._chosen(folder_sources(folder), (*ARCHIVES, *self.also)):
            try:
                if not source.is_remote and not os.path.isfile(source.path):
                    Source.of(source.name)  # this says what it is instead
                sources += self._unpacked(source) if source.suffix in ARCHIVES else [source]
            except InputError as error:
                self.errors.append(error)
        return sources

    def _unpacked(self, source: Source) -> list[Source]:
        """Return an archive's neuron files, or else the file itself."""
        head = b""
        with suppress(InputError), source.open() as file:
            head = file.read(SIGNATURE_BYTES)
        if is_zip(head) and source.suffix not in (".nmx", ".xlsx"):
            with source.open_raw() as file:
                members = zip_members(file, source.name)
            if any(nmx.MEMBER_NAME.search(member.name) for member in members):
                return [source]
        elif is_tar(head):
            members = tar_members(source.path, source.name)
        else:
            return [source]

        visible = [member for member in members if not is_hidden(member.name)]
        files = [Source(source.path, f"{source.name}/{member.name}", member) for member in visible]
        if any(file.suffix == ".nml" for file in files):  # webKnossos puts painted volumes in zips beside its NML
            files = [file for file in files if file.suffix not in ARCHIVES]
        chosen = self._chosen(files, ARCHIVES)
        check_expansion(sum(file.stored for file in chosen), source.stored, source.name)
        return chosen

    def _chosen(self, files: list[Source], also: Collection[str]) -> list[Source]:
        """Return the files of a folder or an archive that hold neurons, and note the others."""
        skeletons, neuroglancer_parts = precomputed.skeletons_among(files)
        chosen = []
        for file in files:
            if file.name in skeletons:
                chosen.append(skeletons[file.name])
            elif file.suffix in also or _is_neuron_file(file):
                chosen.append(file)
            elif file.name not in neuroglancer_parts and not _is_companion(file):
                self.passed_over.append(file)
        return self._without_second_forms(chosen, also)

    def _without_second_forms(self, files: list[Source], also: Collection[str]) -> list[Source]:
        """Pass over a file such as a.h5 or nodes.csv where a.swc gives the same neuron."""
        own_stems = {file.stem for file in files if file.suffix in SUFFIXES}
        kept = []
        for file in files:
            if own_stems and file.suffix not in also and _repeats_neuron_of(file, own_stems):
                self.passed_over.append(file)
            else:
                kept.append(file)
        return kept


def _may_be_packed(source: Source) -> bool:
    """Many thousands of files may be named, so each gets only a glance."""
    if source.is_remote:
        return False
    try:
        head = read_start(source.path, SIGNATURE_BYTES)
    except OSError:
        return False  # reading it will say why
    return is_zip(head) or is_tar(head) or bool(MAGIC.match(head))


def _is_ordinary(source: Source) -> bool:
    """A pipe in a folder would block whoever looks into it."""
    return not source.is_local or is_file(source.path)


def _is_neuron_file(source: Source) -> bool:
    """Judge a file by its name or, where that leaves it open, by its content.

    A damaged one counts, so that reading it reports the damage. NeuroML's channels and networks end in .nml too.
    """
    suffix = source.suffix
    if suffix in SUFFIXES and suffix != ".nml":
        return True
    if suffix not in (".nml", *SHARED_SUFFIXES) or not _is_ordinary(source):
        return False
    try:
        if suffix == ".nml" and not neuroml.sniff(head_text(source)):
            return True
        return holds_neurons(source)
    except InputError as error:
        lacks_library = isinstance(error.__cause__, ImportError)
        return suffix not in TABLE_SUFFIXES and not lacks_library


def _is_companion(source: Source) -> bool:
    if source.suffix == ".txt":  # SWC is sometimes saved under this name
        with suppress(InputError):
            return not (_is_ordinary(source) and holds_neurons(source))
    return source.suffix in _COMPANIONS or is_document(source.name)


def _repeats_neuron_of(source: Source, stems: set[str]) -> bool:
    if source.suffix in TABLE_SUFFIXES:
        with suppress(InputError):
            return first_id_in_table(source) in stems
    return source.suffix in SHARED_SUFFIXES and source.stem in stems
