"""Neuron files and tables to other neuron files, one neuron at a time."""

import tempfile
from collections.abc import Iterator, Mapping

import numpy as np

from nanoatlas.core.columns import Table
from nanoatlas.core.errors import Finding, Report, warn, warn_once_per_code
from nanoatlas.core.ids import id_order
from nanoatlas.core.neuron import Neuron, Terminals
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import Scale, parse_units
from nanoatlas.formats.io.sources import Paths, Source, find_sources
from nanoatlas.formats.morphology.api import stream_with_paths
from nanoatlas.formats.morphology.repair import Repairs, repair
from nanoatlas.formats.tables.headers import parse_columns
from nanoatlas.formats.tables.terminals import (
    TABLE_SUFFIXES,
    attach_sites,
    join_sites,
    read_neuron_metadata,
    read_sites,
    unknown_neuron,
)
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.shuffle import ShufflePart, collect, spill


def combined(
    sources: Paths,
    units: str | None = None,
    terminals: Paths | None = None,
    neurons: PathLike | None = None,
    *,
    columns: str | None = None,
    table_units: str | None = None,
    swap_prepost: bool = False,
    skip_bad: bool = False,
    repairs: list[Finding] | None = None,
) -> Iterator[Neuron]:
    """The neurons of `sources` with the sites and facts of the tables, as `build` would see them.

    With `repairs`, the safe ones are made and listed there.
    """
    scale, chosen = parse_units(table_units) or parse_units(units), parse_columns(columns)
    facts, tables = {}, find_sources(terminals or [], TABLE_SUFFIXES)
    if neurons:
        facts = read_neuron_metadata(source := Source.of(neurons), scale, report := Report(source.name), chosen)
        warn_once_per_code(report.findings)
    with tempfile.TemporaryDirectory(prefix="nanoatlas-") as folder:
        arrays = ArrayStore(folder)
        parcels = _by_neuron(arrays, tables, scale, chosen)
        replaced, skipped = 0, set[str]()

        def complete(neuron: Neuron) -> Neuron:
            if neuron.id in facts:
                facts.pop(neuron.id).apply(neuron)
            if neuron.id in parcels:
                sites = _sites(arrays, parcels.pop(neuron.id))
                attach_sites(neuron, sites, tables[sites["table"][0]].name)
            elif tables and neuron.terminals.guessed:
                neuron.terminals = Terminals()
            return neuron

        options = {"swap_prepost": swap_prepost, "skip_bad": skip_bad}
        for neuron, path in stream_with_paths(sources, units=units, repairs=repairs, skipped=skipped, **options):
            replaced += neuron.id in parcels and len(neuron.terminals) > 0 and not neuron.terminals.guessed
            complete(neuron)
            if repairs is not None:  # only now, because a table may name nodes that get merged
                repair(neuron, mended := Repairs(path))
                repairs += mended.made
            yield neuron
        if replaced:
            warn(f"the site table replaces the terminals in the files of {replaced:,} neurons")
        for id in parcels:
            if (
                sources
                and id not in facts
                and id not in skipped
                and "paired" not in (sites := _sites(arrays, parcels[id]))
            ):
                raise unknown_neuron(id, tables[sites["table"][0]].name, sites["line"][0])
        rest = list(parcels.keys() | {id for id, row in facts.items() if row.soma})
        yield from (complete(Neuron(rest[i])) for i in id_order(rest))


def _by_neuron(
    arrays: ArrayStore, tables: list[Source], units: Scale | None, columns: Mapping[str, str]
) -> dict[str, list[ShufflePart]]:
    """Site tables come in any order and any size, so they are sorted out on disk."""
    parcels: dict[str, list[ShufflePart]] = {}
    findings: list[Finding] = []
    for number, source in enumerate(tables):
        for sites in read_sites(source, units, Report(source.name, findings=findings), columns=columns):
            table = sites.table | {"table": np.full(len(sites.neuron), number)}
            for parcel in spill(arrays, table, sites.neuron):
                parcels.setdefault(sites.neurons[parcel.destination], []).append(parcel)
    warn_once_per_code(findings)
    return parcels


def _sites(arrays: ArrayStore, parcels: list[ShufflePart]) -> Table:
    return join_sites([collect(arrays, [parcel]) for parcel in parcels])
