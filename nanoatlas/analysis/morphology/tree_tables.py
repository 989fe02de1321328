"""Tree measures as tidy tables, all from one pass over the neurons, a batch at a time."""

import numpy as np
import pandas as pd

from nanoatlas.analysis.morphology.forest import Forest, batches, summarise
from nanoatlas.analysis.options import COMPARTMENTS, Options
from nanoatlas.analysis.registry import Measured, Undefined, shared
from nanoatlas.analysis.scope import Scope
from nanoatlas.core.columns import Table, concat, take
from nanoatlas.core.ids import id_order
from nanoatlas.core.units import length

NO_LINKS = "this needs parent links, and the neurons have none"
MOST_SPHERES = 10**5
_KINDS = np.array(["unlabelled", "soma", "axon", "basal", "apical"], object)
_WITHOUT_LINKS = ("neuron_id", "population", "extent_x_um", "extent_y_um", "extent_z_um")


def _places(owners: np.ndarray) -> np.ndarray:
    """0, 1, 2, ... within each neuron."""
    return np.arange(len(owners)) - owners.searchsorted(owners)


def _tree_places(own: Table) -> np.ndarray:
    return _places(own["neuron"][own["parent"] < 0])[own["tree"]]


def _by_neuron(forest: Forest, _: Options) -> Table:
    return {"neuron": np.arange(len(forest.centers))} | summarise(forest.sections, "neuron", len(forest.centers))


def _by_tree(forest: Forest, _: Options) -> Table:
    roots = take(forest.sections, forest.sections["parent"] < 0)
    table = {"neuron": roots["neuron"], "tree": _places(roots["neuron"]), "kind": _KINDS[roots["kind"]]}
    return table | {
        name: column
        for name, column in summarise(forest.sections, "tree", len(roots["tree"])).items()
        if name != "stems"
    }


def _by_section(forest: Forest, _: Options) -> Table:
    own, places = forest.sections, _places(forest.sections["neuron"])
    table = {"neuron": own["neuron"], "tree": _tree_places(own), "section": places}
    table |= {"parent": np.r_[places, -1][own["parent"]], "kind": _KINDS[own["kind"]], "children": own["children"]}
    names = {"length_um": "length", "surface_area_um2": "surface", "volume_um3": "volume", "branch_order": "order"}
    names |= {"strahler_order": "strahler", "path_distance_um": "path", "radial_distance_um": "reach"}
    names |= {"local_angle_deg": "local_angle", "remote_angle_deg": "remote_angle"}
    return (
        table
        | {name: own[key] for name, key in names.items()}
        | {name: own[name] for name in ("taper", "asymmetry", "tortuosity")}
    )


def _bars(forest: Forest, _: Options) -> Table:
    own = forest.sections
    table = {"neuron": own["neuron"], "tree": _tree_places(own), "kind": _KINDS[own["kind"]]}
    return take(table | {"birth_um": own["birth"], "death_um": own["death"]}, own["bar"])


def _sholl(forest: Forest, options: Options) -> Table:
    step = length(options.sholl_step)
    if forest.reach.max(initial=0) > step * MOST_SPHERES:
        raise Undefined(f"it would take over {MOST_SPHERES:,} spheres; raise --sholl-step, or check --units")
    return forest.sholl(step)


_ROWS = {"trees": _by_neuron, "neurites": _by_tree, "sections": _by_section, "sholl": _sholl, "barcodes": _bars}


@shared
def _gathered(scope: Scope) -> dict[str, list[Table] | Undefined]:
    """The parts of "trees", and of each other table that is wanted."""
    wanted = {"trees", *scope.wanted, *("barcodes" for name in scope.wanted if name.endswith("_distances"))}
    tables: dict[str, list[Table] | Undefined] = {name: [] for name in _ROWS if name in wanted}
    for members in batches(scope.members()):
        neurons, populations = zip(*members, strict=True)
        forest = Forest.of(neurons, COMPARTMENTS[scope.options.compartment])
        heads = {
            "neuron_id": np.array([each.id for each in neurons], object),
            "population": np.array(populations, object),
        }
        heads["linked"] = np.array([each.linked for each in neurons])
        for name, parts in tables.items():
            try:
                if isinstance(parts, list):
                    rows = _ROWS[name](forest, scope.options)
                    parts.append(take(heads, rows.pop("neuron")) | rows)
            except Undefined as reason:
                tables[name] = reason
    if not tables["trees"]:
        raise Undefined("there is no neuron with cable here")
    return tables


def _whole(scope: Scope, name: str) -> Table:
    parts = _gathered(scope)[name]
    if isinstance(parts, Undefined):
        raise parts
    return concat(parts)


def tabulate(scope: Scope, name: str) -> Measured:
    """One table, by neuron id. A neuron without parent links has only its extent."""
    table, neurons = pd.DataFrame(_whole(scope, name)), _whole(scope, "trees")
    linked, unlinked = table.pop("linked"), np.count_nonzero(~neurons["linked"])
    if name != "trees":
        table = table[linked]
    elif unlinked:
        table = table.assign(
            **{column: table[column].where(linked) for column in table.columns.difference(_WITHOUT_LINKS)}
        )
    if not neurons["linked"].any() and not len(table):
        raise Undefined(NO_LINKS)
    if not len(table):
        short = "no cable reaches the first sphere; lower --sholl-step"
        raise Undefined(short if neurons["stems"].any() else "the neurons have no neurite of the kind asked for")
    codes, ids = pd.factorize(table.neuron_id)
    table = table.iloc[np.argsort(np.argsort(id_order(np.asarray(ids, object)))[codes], kind="stable")]
    note = f"{unlinked:,} of {len(neurons['linked']):,} neurons have no parent links; what needs them is left out"
    return Measured(table.reset_index(drop=True), note if unlinked else "")
