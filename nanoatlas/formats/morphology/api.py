"""Reading and writing neuron files, in whichever format."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from nanoatlas.core.errors import Finding, InputError, Report, warn_once_per_code
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.output import PathLike, staged
from nanoatlas.core.units import parse_units
from nanoatlas.formats.io.sources import Paths
from nanoatlas.formats.morphology.batch import as_finding, raise_or_skip_bad_files, read_batch
from nanoatlas.formats.morphology.discover import find_neuron_files


def repeated_neuron(id: str, path: str, earlier: str) -> InputError:
    problem = f"neuron id {id!r} is in {earlier} too"
    return InputError(problem, "a file's stem is its neuron's id, so rename or drop one", path, code="repeated-id")


def stream_with_paths(
    paths: Paths,
    *,
    units: str | None = None,
    swap_prepost: bool = False,
    skip_bad: bool = False,
    repairs: list[Finding] | None = None,
    skipped: set[str] | None = None,
) -> Iterator[tuple[Neuron, str]]:
    """Yield each neuron with the name of its file. Bad files raise only once all files have been tried.

    With `repairs`, readers mend what they safely can and list it there. `skipped` receives the stems of skipped files.
    """
    scale = parse_units(units)
    findings: list[Finding] = []
    sources = find_neuron_files(paths, findings, swap_prepost=swap_prepost)
    file_by_id: dict[str, str] = {}
    findings_seen = 0
    will_fail = False
    for neuron, source in read_batch(sources, scale, findings, repairs):
        if neuron.id in file_by_id:
            error = repeated_neuron(neuron.id, source.name, file_by_id[neuron.id])
            findings.append(as_finding(error, source.name))
            continue
        file_by_id[neuron.id] = source.name
        for finding in findings[findings_seen:]:
            will_fail |= finding.severity == "error" and not skip_bad
        findings_seen = len(findings)
        if not will_fail:
            yield neuron, source.name
    skipped_stems = raise_or_skip_bad_files(findings, skip_bad, len(file_by_id))
    if skipped is not None:
        skipped |= skipped_stems


def stream(
    paths: Paths, *, units: str | None = None, swap_prepost: bool = False, skip_bad: bool = False
) -> Iterator[Neuron]:
    """Yield the neurons that `read` returns, one at a time."""
    for neuron, _ in stream_with_paths(paths, units=units, swap_prepost=swap_prepost, skip_bad=skip_bad):
        yield neuron


def read(paths: Paths, *, units: str | None = None, swap_prepost: bool = False, skip_bad: bool = False) -> list[Neuron]:
    """Read neuron files: SWC, nN, Neurolucida, NML, NeuroML, CATMAID, CAVE, node tables and more.

    A file's content decides its format. Whatever was assumed or left out is told in an InputWarning.

    Args:
        paths: A file, folder, zip or tar archive, glob pattern or URL, or a list of those.
        units: For files that state none: "nm", "um", "mm", or a voxel size such as "8nm" or "4,4,40nm".
        swap_prepost: Whether 0 means an input in the synapse footer of an SWC file that does not say.
        skip_bad: Whether to go on without the files that cannot be read, and warn of each.

    Returns:
        The neurons in the order of their files, in micrometres.

    Raises:
        InputError: If a file is missing or damaged, or two neurons have one id. It names every such file.
        UsageError: If `units` is no unit.

    Examples:
        >>> neurons = nanoatlas.read("nanoatlas-demo/neurons/n1.nn")
        >>> neurons[0].id
        'n1'
    """
    return list(stream(paths, units=units, swap_prepost=swap_prepost, skip_bad=skip_bad))


def write(
    neurons: Neuron | Iterable[Neuron],
    path: PathLike,
    *,
    format: str | None = None,
    core: bool = False,
    overwrite: bool = False,
) -> int:
    """Write neurons to one file, or to a folder with a file for each.

    The output appears whole or not at all. An InputWarning names whatever the format cannot hold, and any neuron files
    of an earlier write that stay in the folder.

    Args:
        neurons: One neuron or many. They are taken one at a time, so a generator needs little memory.
        path: A file, if it ends in a format's suffix (nN also in .nn.gz or .nn.zst). Any other name is a folder.
        format: "nn", "swc", "ply", "glb", "precomputed", or a table of nodes: "csv", "tsv", "parquet" or "feather".
            By default the suffix decides, and a folder gets nN.
        core: Whether to write nN in the form of its paper, without parent links.
        overwrite: Whether to replace what nanoatlas wrote there before.

    Returns:
        The number of neurons written.

    Raises:
        InputError: If `path` exists, two neurons have one id, or the format cannot hold them.
        UsageError: If the format is unknown, or disagrees with the suffix.

    Examples:
        >>> neuron = nanoatlas.Neuron("a", [[0, 0, 0], [0, 10, 0]], parents=[-1, 0], types=[1, 3])
        >>> nanoatlas.write(neuron, "a.swc", overwrite=True)
        1
    """
    from nanoatlas.formats.morphology.writers import plan_output  # the writers load Arrow, which reading can do without

    output = plan_output(Path(path), format, core)
    report = Report(str(path))
    is_one_whole = output.format == "precomputed"
    staging = staged(path, overwrite, kind="precomputed") if is_one_whole else staged(path, overwrite)
    with staging as draft:
        count = output.write([neurons] if isinstance(neurons, Neuron) else neurons, draft, report)
    warn_once_per_code(report.findings)
    return count
