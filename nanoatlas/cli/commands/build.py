import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from nanoatlas.cli import options as o
from nanoatlas.cli import reading_options as r
from nanoatlas.cli.printing import note, say_fields, say_json
from nanoatlas.cli.summaries import pairing_text, total_fields


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        note("stopped; run the same command again to continue")
        raise


def build(
    output: Annotated[str, o.option("--output", "STORE", "The store to write: a path or an fsspec URL.", "-o")],
    sources: o.Sources = None,
    units: o.Units = None,
    skip_bad: r.SkipBad = False,
    swap_prepost: r.SwapPrepost = False,
    terminals: o.SiteTables = None,
    neurons: o.NeuronTable = None,
    columns: r.Columns = None,
    table_units: r.TableUnits = None,
    pairing: Annotated[str, o.option("--pairing", "RULE", "terminals, adjacent, touch or given.")] = "terminals",
    reach: Annotated[
        str, o.option("--reach", "R", "A length, one for each axis like 400,400,200nm, or auto.")
    ] = "400nm",
    one_to_one: Annotated[bool, o.flag("--one-to-one", "Give each presynaptic terminal one partner at most.")] = False,
    autapses: Annotated[bool, o.flag("--autapses", "Let a neuron pair with itself.")] = False,
    surfaces: Annotated[bool, o.flag("--surfaces", "Measure between terminals' surfaces, not centres.")] = False,
    backend: Annotated[
        str, o.option("--backend", "NAME", "The spatial index: packed, or the slower rtree.")
    ] = "packed",
    settings: Annotated[str | None, o.option("--settings", "FILE", "Pairing settings saved by calibrate.")] = None,
    atlas: Annotated[
        str | None,
        o.option(
            "--atlas", "NAME|FILE", "Regions: aal3, hcpex, a label volume, an FSL XML file or a BrainGlobe folder."
        ),
    ] = None,
    atlas_names: Annotated[str | None, o.option("--atlas-names", "FILE", "The names of --atlas's labels.")] = None,
    atlas_axes: r.AtlasAxes = None,
    atlas_units: r.AtlasUnits = None,
    tracts: Annotated[str | None, o.option("--tracts", "FILE", "Tracts: as --atlas, or a 4D volume.")] = None,
    tract_names: Annotated[str | None, o.option("--tract-names", "FILE", "The names of --tracts' labels.")] = None,
    tract_root: r.TractRoot = None,
    atlas_threshold: r.AtlasThreshold = 25.0,
    transform: Annotated[str | None, o.option("--transform", "FILE", "Between specimen and atlas.")] = None,
    regions: Annotated[
        list[str] | None, o.option("--region", "NAME", "Derive synapses in this region only. May be repeated.")
    ] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    block_size: Annotated[int, o.option("--block-size", "N", "Terminals and segments in a spatial block.")] = 2**16,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Build a store: neurons, synaptome and connectome."""
    flags, started = {name: value for name, value in locals().items() if name != "json"}, time.perf_counter()
    from nanoatlas.jobs.build import build

    with resumable():
        store = build(flags.pop("sources"), flags.pop("output"), **flags, progress=True)
    if json:
        return say_json({"store": output} | store.info())
    say_fields(built_fields(output, store.info(), started))


def built_fields(store: str, info: dict[str, Any], started: float) -> list[tuple[str, object]]:
    took = f"{time.perf_counter() - started:.1f} s"
    return [("store", store), *total_fields(info), ("pairing", pairing_text(info["pairing"])), ("time", took)]
