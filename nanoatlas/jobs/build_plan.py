"""From a build's options to the inputs of its stages. Whatever can be checked before any work is checked here."""

import os
from dataclasses import dataclass, replace

from nanoatlas.core.cores import threads
from nanoatlas.core.errors import Finding, UsageError
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import parse_units
from nanoatlas.execution.runner import Runner, check_place
from nanoatlas.formats.atlases.reader import read_macro
from nanoatlas.formats.io.sources import Source, find_sources
from nanoatlas.formats.morphology.batch import raise_or_skip_bad_files
from nanoatlas.formats.morphology.discover import find_neuron_files
from nanoatlas.formats.tables.headers import parse_columns
from nanoatlas.formats.tables.neurons import read_neuron_tables
from nanoatlas.formats.tables.options import TableOptions, parse_keep
from nanoatlas.formats.tables.reader import TABLE_SUFFIXES
from nanoatlas.jobs.estimate import Estimate, estimate
from nanoatlas.jobs.options import BuildOptions, as_list
from nanoatlas.macro.atlas import Macro
from nanoatlas.pairing.rules import rule
from nanoatlas.pairing.settings import Pairing, choose_pairing
from nanoatlas.pipelines.inputs import Inputs
from nanoatlas.pipelines.stages import build_draft
from nanoatlas.store import versions
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.layout import Layout
from nanoatlas.store.snapshot import Snapshot


@dataclass(frozen=True)
class BuildPlan:
    """A build that is ready to run.

    Attributes:
        arrays: The store to write.
        inputs: The neurons and tables, and how to read them.
        sources: Every file that the result depends on.
        layout: How the work is cut into tasks.
        macro: The macro atlas, and the transform to it.
        pairing: How terminals become synapses.
        needs: The memory, disk and time that it will take.
    """

    arrays: ArrayStore
    inputs: Inputs
    sources: list[Source]
    layout: Layout
    macro: Macro
    pairing: Pairing
    needs: Estimate

    def run(self, runner: Runner) -> Snapshot:
        """Run the stages, and return the new version, which is yet to be committed."""
        earlier = versions.latest(self.arrays)
        # What proofreaders decided outlives a rebuild.
        verdicts = Snapshot(self.arrays, earlier).refs.get("verdicts", 0) if earlier else 0
        return build_draft(runner, self.arrays, self.inputs, self.layout, self.macro, self.pairing, verdicts)


def plan_build(options: BuildOptions) -> BuildPlan:
    """Check a build's options, find its files, and read those that are small. Nothing is written."""
    pairing = _choose_pairing(options)
    check_place(options.workers, options.scheduler)
    neuron_tables = find_sources(as_list(options.neurons), TABLE_SUFFIXES)
    inputs = _find_inputs(options, neuron_tables)
    nodes = inputs.estimated_nodes()
    terminals = inputs.estimated_table_rows()
    if pairing.rule == "given":
        terminals *= 2  # its tables are, as a rule, of synapses
    layout = Layout.for_rows(nodes + terminals, options.block_size)
    arrays = ArrayStore(options.store)
    macro = _read_macro_atlas(options)

    file_count = len(inputs.files) + len(inputs.tables)
    cores = options.workers or threads()
    needs = estimate(arrays, layout, file_count, nodes, terminals, cores, threads=not options.workers)
    side_files = [Source(os.path.abspath(path), os.fspath(path)) for path in options.side_files]
    sources = [*inputs.files, *inputs.tables, *neuron_tables, *side_files]
    return BuildPlan(arrays, inputs, sources, layout, macro, pairing, needs)


def _choose_pairing(options: BuildOptions) -> Pairing:
    pairing = choose_pairing(
        options.pairing,
        options.reach,
        options.one_to_one,
        options.autapses,
        options.surfaces,
        options.backend,
        options.settings,
    )
    rule(pairing.rule)  # refuses an unknown one
    return replace(pairing, regions=options.region_names)


def _find_inputs(options: BuildOptions, neuron_tables: list[Source]) -> Inputs:
    sources = as_list(options.sources)
    neurons = [source for source in sources if isinstance(source, Neuron)]
    paths = [source for source in sources if not isinstance(source, Neuron)]
    site_tables = as_list(options.terminals)
    if not sources and not site_tables and not neuron_tables:
        raise UsageError("there is nothing to build from; give neuron files, or tables with --terminals or --neurons")
    for path in paths:
        if not isinstance(path, str | os.PathLike):
            problem = f"sources are paths or Neuron objects, not {type(path).__name__}"
            raise UsageError(f"{problem}; `nanoatlas.from_navis` converts the neurons of navis")
    units = parse_units(options.units)
    table_units = parse_units(options.table_units) or units
    table_options = TableOptions(table_units, parse_columns(options.columns), parse_keep(options.kept_columns))
    faults: list[Finding] = []
    files = find_neuron_files(paths, faults, swap_prepost=options.swap_prepost)
    if faults and not (files and options.skip_bad):
        raise_or_skip_bad_files(faults, False, 0)
    return Inputs(
        files=files,
        neurons=neurons,
        tables=find_sources(site_tables, TABLE_SUFFIXES),
        neuron_table=read_neuron_tables(neuron_tables, table_options),
        units=units,
        table_options=table_options,
        faults=faults,
        skip_bad=options.skip_bad,
        atlas_axes=options.atlas_axes if options.atlas and not options.transform else None,
    )


def _read_macro_atlas(options: BuildOptions) -> Macro:
    macro = read_macro(
        options.atlas,
        options.atlas_names,
        options.tracts,
        options.tract_names,
        options.transform,
        axes=options.atlas_axes,
        units=options.atlas_units,
        tract_root=options.tract_root,
        threshold=options.atlas_threshold,
    )
    for name in options.region_names:
        macro.zone(name)  # refuses an unknown one
    return macro


def lies_outside_atlas(snapshot: Snapshot) -> bool:
    """Return whether a store has regions, and no neuron in any of them."""
    return bool(snapshot.macro.regions) and not snapshot.catalogue.any_in_atlas
