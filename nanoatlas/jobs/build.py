"""From neuron files and site tables to a committed store."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from nanoatlas.core.cores import threads_beside_disk
from nanoatlas.core.errors import warn
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import Length
from nanoatlas.execution.provenance import FileFacts, identify_all
from nanoatlas.execution.runner import running
from nanoatlas.formats.io.locations import Paths
from nanoatlas.formats.io.sources import Source
from nanoatlas.jobs.build_plan import lies_outside_atlas, plan_build
from nanoatlas.jobs.estimate import Estimate, check_disk
from nanoatlas.jobs.options import BuildOptions, NeuronSources
from nanoatlas.pairing.api import warn_of_poor_reach
from nanoatlas.query.store import Store
from nanoatlas.store import versions
from nanoatlas.store.destination import destination, refuse_taken
from nanoatlas.store.history import BUILD_MESSAGE, edits_since_build
from nanoatlas.store.layout import BLOCK_SIZE
from nanoatlas.store.snapshot import Snapshot


def build(
    sources: NeuronSources | None,
    store: PathLike,
    *,
    units: str | None = None,
    skip_bad: bool = False,
    swap_prepost: bool = False,
    terminals: Paths | None = None,
    neurons: Paths | None = None,
    columns: str | Mapping[str, str] | None = None,
    keep_columns: str | Sequence[str] | None = None,
    table_units: str | None = None,
    pairing: str = "terminals",
    reach: Length | Sequence[Length] = "400nm",
    one_to_one: bool = False,
    autapses: bool = False,
    surfaces: bool = False,
    backend: str = "packed",
    settings: PathLike | None = None,
    atlas: PathLike | None = None,
    atlas_names: PathLike | None = None,
    atlas_axes: str | None = None,
    atlas_units: str | None = None,
    tracts: PathLike | None = None,
    tract_names: PathLike | None = None,
    tract_root: str | None = None,
    atlas_threshold: float = 25.0,
    transform: PathLike | None = None,
    regions: str | Sequence[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    block_size: int = BLOCK_SIZE,
    overwrite: bool = False,
    progress: bool = False,
) -> Store:
    """Build a store from neurons and tables, and open it.

    The build pairs terminals (synaptic sites) into synapses, and sums those into circuits (connections). One that was
    stopped continues from its finished tasks when it is started again.

    Args:
        sources: Neuron files, folders, globs, archives or URLs, or `Neuron` objects: one or several. None where
            there are only tables.
        store: The store to write: a path, or a URL such as "s3://bucket/brain.zarr".
        units: Of the files and columns that state none: "nm", "um" (the default), "mm", or a voxel size like
            "4,4,40nm".
        skip_bad: Go on without the neuron files that cannot be read, and warn of each.
        swap_prepost: In the synapse footers of SWC files, take 0 for an input and 1 for an output.
        terminals: Tables with a row for each terminal, or for each synapse: files, folders, globs or URLs.
        neurons: Tables with a row for each neuron, giving its type, soma or anything else. Several are joined on the
            id. A row without a soma that matches no file and no terminal is left out, unless there is no other input.
        columns: The tables' own names for our columns, like {"neuron_id": "cell"} or "neuron_id=cell,x=px".
        keep_columns: Which of the tables' other columns to keep: a list of names, "none", or "all" (the default).
        table_units: Of the tables, where they differ from `units`.
        pairing: The rule that makes synapses. "given" takes the partners that the input names. "learned" fits a model
            to the terminals, and is the best where partners are unknown. "terminals" takes the nearest within `reach`.
            "adjacent" and "touch" use the cable.
        reach: The greatest distance between partners: a length like "400nm", one for each axis, or "auto". A bare
            number is micrometres.
        one_to_one: Give each presynaptic terminal one partner at most.
        autapses: Let a neuron pair with itself.
        surfaces: Measure between the surfaces of terminals, not their centres.
        backend: The spatial index: "packed", or the slower "rtree". Both give the same synapses.
        settings: A file of pairing settings, saved by `calibrate` or a learned build. It replaces `pairing` and the
            options of the rule.
        atlas: The brain regions: "aal3", "hcpex", a label volume, an FSL XML file, a BrainGlobe folder, or a folder or
            zip with a mesh for each region.
        atlas_names: A file with the names of the atlas's labels, where they are not found beside it.
        atlas_axes: Where the atlas's three axes run, whatever its header says: like "PIR", or "zyx".
        atlas_units: The unit of the atlas's header or meshes, like "um", or its voxel size, like "25um".
        tracts: The fibre tracts, in any form that `atlas` takes, or as a 4D volume of probabilities.
        tract_names: A file with the names of the tracts' labels.
        tract_root: The structure of the atlas whose descendants are tracts. By default "fiber tracts".
        atlas_threshold: The least probability, in percent, that counts in a 4D volume.
        transform: A file with the transform between the specimen and the atlas.
        regions: Derive synapses only in these regions of the atlas.
        workers: Run on this many local processes, instead of threads.
        scheduler: Run on the dask cluster at this address.
        block_size: The number of terminals and segments in one block of space. It never changes the result.
        overwrite: Add a new version to an existing store. That store is unchanged unless the whole build succeeds.
        progress: Show progress bars on standard error.

    Returns:
        The new version of the store, open.

    Raises:
        InputError: If a file cannot be used, the store exists and `overwrite` is false, or another job is writing to
            it.
        UsageError: If an option makes no sense, or there is nothing to build from.

    Examples:
        >>> table = "nanoatlas-demo/true-synapses.csv"
        >>> store = nanoatlas.build(None, "given.zarr", terminals=table, units="nm", pairing="given")
        >>> store.info()["version"]
        1
    """
    options = BuildOptions(
        sources=sources,
        store=store,
        units=units,
        skip_bad=skip_bad,
        swap_prepost=swap_prepost,
        terminals=terminals,
        neurons=neurons,
        columns=columns,
        keep_columns=keep_columns,
        table_units=table_units,
        pairing=pairing,
        reach=reach,
        one_to_one=one_to_one,
        autapses=autapses,
        surfaces=surfaces,
        backend=backend,
        settings=settings,
        atlas=atlas,
        atlas_names=atlas_names,
        atlas_axes=atlas_axes,
        atlas_units=atlas_units,
        tracts=tracts,
        tract_names=tract_names,
        tract_root=tract_root,
        atlas_threshold=atlas_threshold,
        transform=transform,
        regions=regions,
        workers=workers,
        scheduler=scheduler,
        block_size=block_size,
        overwrite=overwrite,
    )
    return run_build(options, progress)


def run_build(options: BuildOptions, progress: bool = False) -> Store:
    """Run the stages of a build, and commit their result as the store's newest version."""
    plan = plan_build(options)
    arrays = plan.arrays
    with destination(arrays, options.overwrite) as resuming:
        check_disk(arrays, plan.needs, resuming)
        superseded = edits_since_build(arrays)
        with running(options.workers, options.scheduler, progress) as runner:
            runner = replace(runner, threads=threads_beside_disk())
            facts = identify_all(runner, [source.path for source in plan.sources])
            draft = runner.resume(arrays, facts, plan.run)
        inputs = arrays.put_json(_describe_inputs(plan.sources, facts, options.units))
        content = draft.with_pieces(inputs=inputs).manifest
        content = content | {"totals": draft.totals(), "settings": options.as_settings()}
        snapshot = Snapshot(arrays, versions.commit(arrays, content, BUILD_MESSAGE))
    if superseded:
        _warn_of_superseded_edits(snapshot, superseded)
    _warn_of_surprises(snapshot)
    return Store(snapshot)


def preview(options: BuildOptions) -> Estimate:
    """Return what a build would take. This checks its options as the build does, and writes nothing."""
    plan = plan_build(options)
    refuse_taken(plan.arrays, overwrite=True)
    return plan.needs


def _describe_inputs(sources: list[Source], facts: dict[str, FileFacts], units: str | None) -> dict[str, Any]:
    files = []
    for source in sources:
        file = facts[source.path]
        files.append({"name": source.name, "bytes": file.size, "sha256": file.sha256})
    return {"files": files, "units": units}


def _warn_of_superseded_edits(snapshot: Snapshot, count: int) -> None:
    edits = "1 edit" if count == 1 else f"{count:,} edits"
    them = "it" if count == 1 else "them"
    verdicts = ", though verdicts on synapses still apply" if snapshot.refs.get("verdicts") else ""
    warn(f"{snapshot.arrays.name}: this build supersedes {edits}{verdicts}; nanoatlas undo brings {them} back")


def _warn_of_surprises(snapshot: Snapshot) -> None:
    totals = snapshot.manifest["totals"]
    pairing = snapshot.manifest["pairing"]
    has_both_kinds = totals["pre_terminals"] and totals["post_terminals"]
    if totals["guessed_terminals"] and pairing["rule"] != "touch":
        warn("tips serve as terminals, so these synapses are a guess; give traced sites with --terminals")
    elif pairing.get("regions") and not totals["synapses"]:
        warn("no synapse lies in the regions that were named")
    elif has_both_kinds and not totals["synapses"] and pairing["rule"] != "given":
        warn("no terminals lie within reach of one another; check --units and --reach")
    warn_of_poor_reach(snapshot)
    if lies_outside_atlas(snapshot):
        warn("no neuron lies in a region of the atlas; check --units, --transform and --atlas-axes")
