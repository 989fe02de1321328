import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

from nanoatlas.cli import options as o
from nanoatlas.cli import reading_options as r
from nanoatlas.cli.printing import Field, note, say_fields, say_json
from nanoatlas.cli.summaries import pairing_summary, total_fields
from nanoatlas.core.errors import RESUME
from nanoatlas.core.wording import counted

if TYPE_CHECKING:
    from nanoatlas.query.store import Store

_RULES = (
    "given (the partners that the input names), learned (fitted to the terminals; best where partners are unknown), "
    "terminals (nearest within reach), adjacent or touch."
)
_ATLASES = "Regions: aal3, hcpex, a label volume, an FSL XML file, a BrainGlobe folder, or a folder or zip of meshes."

Output = Annotated[str, o.option("--output", "STORE", "The store to write: a path or an fsspec URL.", "-o")]
Rule = Annotated[str, o.option("--pairing", "RULE", _RULES)]
Reach = Annotated[str, o.option("--reach", "R", "A length, one for each axis like 400,400,200nm, or auto.")]
OneToOne = Annotated[bool, o.flag("--one-to-one", "Give each presynaptic terminal one partner at most.")]
Autapses = Annotated[bool, o.flag("--autapses", "Let a neuron pair with itself.")]
Surfaces = Annotated[bool, o.flag("--surfaces", "Measure between terminals' surfaces, not centres.")]
Backend = Annotated[str, o.option("--backend", "NAME", "The spatial index: packed, or the slower rtree.")]
Settings = Annotated[str | None, o.option("--settings", "FILE", "Pairing saved by calibrate or a learned build.")]
Atlas = Annotated[str | None, o.option("--atlas", "NAME|FILE", _ATLASES)]
AtlasNames = Annotated[str | None, o.option("--atlas-names", "FILE", "The names of --atlas's labels.")]
Tracts = Annotated[str | None, o.option("--tracts", "FILE", "Tracts: as --atlas, or a 4D volume.")]
TractNames = Annotated[str | None, o.option("--tract-names", "FILE", "The names of --tracts' labels.")]
Transform = Annotated[str | None, o.option("--transform", "FILE", "Between specimen and atlas.")]
Regions = Annotated[list[str] | None, o.option("--region", "NAME", "Derive synapses only here. May be repeated.")]
BlockSize = Annotated[int, o.option("--block-size", "N", "Terminals and segments in a block of space.")]
NewVersion = Annotated[bool, o.flag("--overwrite", "Add a new version to an existing store.")]


def build(
    output: Output,
    sources: o.Sources = None,
    units: o.Units = None,
    skip_bad: r.SkipBad = False,
    swap_prepost: r.SwapPrepost = False,
    terminals: o.SiteTables = None,
    neurons: o.NeuronTables = None,
    columns: r.Columns = None,
    keep_columns: r.KeepColumns = None,
    table_units: r.TableUnits = None,
    pairing: Rule = "terminals",
    reach: Reach = "400nm",
    one_to_one: OneToOne = False,
    autapses: Autapses = False,
    surfaces: Surfaces = False,
    backend: Backend = "packed",
    settings: Settings = None,
    atlas: Atlas = None,
    atlas_names: AtlasNames = None,
    atlas_axes: r.AtlasAxes = None,
    atlas_units: r.AtlasUnits = None,
    tracts: Tracts = None,
    tract_names: TractNames = None,
    tract_root: r.TractRoot = None,
    atlas_threshold: r.AtlasThreshold = 25.0,
    transform: Transform = None,
    regions: Regions = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    block_size: BlockSize = 2**16,
    overwrite: NewVersion = False,
    json: o.Json = False,
) -> None:
    """Build a store of neurons, synapses and connections.

    A build that was stopped continues where it was when you run it again.

    Example: nanoatlas build swc/ --terminals sites.csv --units nm --pairing learned -o brain.zarr
    """
    started = time.perf_counter()
    from nanoatlas.execution.memory import keep_freed_memory
    from nanoatlas.jobs.build import run_build
    from nanoatlas.jobs.options import BuildOptions

    options = BuildOptions(
        store=output,
        sources=sources,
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
    keep_freed_memory()
    with resumable():
        store = run_build(options, progress=True)
    say_built(output, store, started, json)


@contextmanager
def resumable() -> Iterator[None]:
    """At Ctrl-C, say how to go on."""
    try:
        yield
    except KeyboardInterrupt:
        note(f"stopped; {RESUME}")
        raise


def say_built(name: str, store: "Store", started: float, json: bool) -> None:
    """Print the summary of a build that began at the time `started`. A learned pairing is saved beside it."""
    info = store.info()
    saved = _save_fit(store) if info["pairing"]["rule"] == "learned" else []
    if json:
        for what, path in saved:
            note(f"saved the fit's {what} as {path}")
        say_json({"store": name} | info)
        return
    fields: list[Field] = [("store", name), *total_fields(info), *_unused_rows(store), *pairing_summary(info), *saved]
    fields.append(("time", f"{time.perf_counter() - started:.1f} s"))
    say_fields(fields)


def _unused_rows(store: "Store") -> list[Field]:
    from nanoatlas.query.store import snapshot_of

    unused = snapshot_of(store).manifest["unused_neuron_rows"]
    if not unused:
        return []
    return [("not used", f"{counted(unused, 'row')} of the neuron table, with no soma, file or terminal")]


def _save_fit(store: "Store") -> list[tuple[str, str]]:
    from nanoatlas.proofreading.fit_report import save_fit
    from nanoatlas.query.store import snapshot_of

    return save_fit(snapshot_of(store))
