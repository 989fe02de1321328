"""Neuron files and tables to other neuron files, one neuron at a time."""

import tempfile
from collections.abc import Iterator

import numpy as np

from nanoatlas.core.columns import Table, concat
from nanoatlas.core.errors import Report, warn, warn_once_per_code
from nanoatlas.core.ids import TEXT, id_order
from nanoatlas.core.neuron import Neuron, Terminals
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import Scale, parse_units
from nanoatlas.formats.neurons import stream
from nanoatlas.formats.sites import TABLE_SUFFIXES, attach_sites, read_sites, unknown_neuron
from nanoatlas.formats.sources import Paths, Source, find_sources
from nanoatlas.pipelines.build import load_facts
from nanoatlas.store.depot import Depot
from nanoatlas.store.spill import Parcel, collect, spill


def combined(
    sources: Paths, units: str | None = None, terminals: Paths | None = None, neurons: PathLike | None = None
) -> Iterator[Neuron]:
    """The neurons of `sources` with the sites and facts of the tables, as `build` would see them."""
    scale = parse_units(units)
    facts, tables = load_facts(neurons, scale), find_sources(terminals or [], TABLE_SUFFIXES)
    with tempfile.TemporaryDirectory(prefix="nanoatlas-") as folder:
        depot = Depot(folder)
        parcels = _by_neuron(depot, tables, scale)
        replaced = 0

        def complete(neuron: Neuron) -> Neuron:
            if neuron.id in facts:
                facts.pop(neuron.id).apply(neuron)
            if neuron.id in parcels:
                sites = _sites(depot, parcels.pop(neuron.id))
                attach_sites(neuron, sites, tables[sites["table"][0]].name)
            elif tables and neuron.terminals.guessed:
                neuron.terminals = Terminals()
            return neuron

        for neuron in stream(sources, units=units):
            replaced += neuron.id in parcels and len(neuron.terminals) > 0 and not neuron.terminals.guessed
            yield complete(neuron)
        if replaced:
            warn(f"the site table replaces the terminals in the files of {replaced:,} neurons")
        for id in parcels:
            if sources and id not in facts:
                sites = _sites(depot, parcels[id])
                raise unknown_neuron(id, tables[sites["table"][0]].name, sites["line"][0])
        rest = list(parcels.keys() | {id for id, row in facts.items() if row.soma})
        yield from (complete(Neuron(rest[i])) for i in id_order(rest))


def _by_neuron(depot: Depot, tables: list[Source], units: Scale | None) -> dict[str, list[Parcel]]:
    """Site tables come in any order and any size, so they are sorted out on disk."""
    parcels: dict[str, list[Parcel]] = {}
    for number, source in enumerate(tables):
        for sites in read_sites(source, units, report := Report(source.name)):
            table = sites.table | {"table": np.full(len(sites.neuron), number)}
            for parcel in spill(depot, table, sites.neuron):
                parcels.setdefault(sites.neurons[parcel.destination], []).append(parcel)
        warn_once_per_code(report.findings)
    return parcels


def _sites(depot: Depot, parcels: list[Parcel]) -> Table:
    """The batches of one neuron as one table, though their columns and the types of their ids may differ."""
    parts = [collect(depot, [parcel]) for parcel in parcels]
    for name in {name for part in parts for name in part}:
        text = any(part[name].dtype == TEXT for part in parts if name in part)
        for i, part in enumerate(parts):
            count = len(part["x"])
            if name not in part and name == "id":
                part[name], text = np.strings.add(f"table{part['table'][0]}-{i}-", np.arange(count).astype(TEXT)), True
            part.setdefault(name, np.full(count, -1 if name == "node" else np.nan))
        for part in parts if text else ():
            part[name] = part[name].astype(TEXT)
    return concat(parts)
