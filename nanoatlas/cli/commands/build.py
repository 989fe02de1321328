import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import note, say_fields
from nanoatlas.cli.summaries import total_fields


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
    terminals: o.SiteTables = None,
    neurons: o.NeuronTable = None,
    pairing: Annotated[str, o.option("--pairing", "RULE", "terminals, adjacent, touch or given.")] = "terminals",
    reach: Annotated[str, o.option("--reach", "R", "One length, or one for each axis like 400,400,200nm.")] = "400nm",
    one_to_one: Annotated[bool, o.flag("--one-to-one", "Give each presynaptic terminal one partner at most.")] = False,
    autapses: Annotated[bool, o.flag("--autapses", "Let a neuron pair with itself.")] = False,
    surfaces: Annotated[bool, o.flag("--surfaces", "Measure between terminals' surfaces, not centres.")] = False,
    backend: Annotated[
        str, o.option("--backend", "NAME", "The spatial index: packed, or the slower rtree.")
    ] = "packed",
    atlas: Annotated[str | None, o.option("--atlas", "NAME|FILE", "Regions: aal3, hcpex, or a label volume.")] = None,
    atlas_names: Annotated[str | None, o.option("--atlas-names", "FILE", "The names of --atlas's labels.")] = None,
    tracts: Annotated[str | None, o.option("--tracts", "FILE", "Tracts: a label volume.")] = None,
    tract_names: Annotated[str | None, o.option("--tract-names", "FILE", "The names of --tracts' labels.")] = None,
    transform: Annotated[str | None, o.option("--transform", "FILE", "Between specimen and atlas.")] = None,
    regions: Annotated[
        list[str] | None, o.option("--region", "NAME", "Derive synapses in this region only. May be repeated.")
    ] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    block_size: Annotated[int, o.option("--block-size", "N", "Terminals and segments in a spatial block.")] = 2**16,
    overwrite: o.Overwrite = False,
) -> None:
    """Build a store: neurons, synaptome and connectome."""
    settings, started = dict(locals()), time.perf_counter()
    from nanoatlas.pipelines.build import build

    with resumable():
        store = build(settings.pop("sources"), settings.pop("output"), **settings, progress=True)
    say_fields([("store", output), *total_fields(store.info()), ("time", f"{time.perf_counter() - started:.1f} s")])
