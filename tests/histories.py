"""What the property tests of editing share. Set NANOATLAS_EXAMPLES for more histories."""

import os
import shutil

import nanoatlas
from nanoatlas.core.columns import size
from nanoatlas.pairing.verdicts import load_verdicts
from nanoatlas.proofreading import revise
from nanoatlas.query.store import snapshot_of
from nanoatlas.store import catalogue_parts, layout, versions
from nanoatlas.store.arrays import ArrayStore

EXAMPLES = range(int(os.environ.get("NANOATLAS_EXAMPLES", 1)))
STEPS = ("split", "join", "remove", "label", "add terminal", "move terminal", "delete terminal", "judge")
BALL = nanoatlas.Ball((0.3, 0, -0.2), 0.5)


def as_in_a_large_store(monkeypatch):
    """Give a small store several groups and parts of the catalogue, and leave its circuits unsummed after edits."""
    monkeypatch.setattr(layout, "TASK_ROWS", 64)
    monkeypatch.setattr(catalogue_parts, "PART_NEURONS", 8)
    monkeypatch.setattr(revise, "SMALL", 0)
    monkeypatch.setattr(revise, "CHANGES_SHARE", 8)


def content(store, svoi=BALL):
    """All that a reader can see."""
    tables = {name: store.table(name).to_csv() for name in ("synapses", "circuits", "neurons")}
    info = {key: value for key, value in store.info().items() if key != "version"}
    return tables | {"info": info, "query": store.query(svoi, of="neurons").to_dict()}


def build_with_verdicts_of(store, path, sources, **options):
    """A build takes over the verdicts of the store that it overwrites, so this one holds nothing else."""
    shutil.rmtree(path, ignore_errors=True)
    verdicts = load_verdicts(snapshot_of(store))
    if size(verdicts):
        arrays = ArrayStore(path)
        versions.commit(arrays, {"pieces": {"verdicts": arrays.put(verdicts)}}, "verdicts")
    return nanoatlas.build(sources, path, overwrite=True, **options)


def edit_at_random(path, rng, steps):
    """Make one version from these steps, each on neurons of its own. The store needs two for each step."""
    neurons = [neuron for neuron in nanoatlas.open(path).read() if len(neuron.terminals)]
    neurons = [neurons[row] for row in rng.permutation(len(neurons))]
    synapses = nanoatlas.open(path).table("synapses").synapse_id
    with nanoatlas.edit(path) as editor:
        for step in steps:
            neuron = next(each for each in neurons if step != "split" or len(each.points) > 1)
            neurons.remove(neuron)
            row = rng.integers(len(neuron.terminals))
            nearby = neuron.terminals.points[row] + rng.integers(-300, 300, 3) / 1000
            if step == "split":
                editor.split(neuron.id, node=rng.choice(neuron.node_ids[1:]))
            elif step == "join":
                editor.merge(neuron.id, neurons.pop().id)
            elif step == "remove":
                editor.remove(neuron.id)
            elif step == "label":
                editor.label(neuron.id, type="basket")
            elif step == "add terminal":
                editor.add_terminal(neuron.id, str(rng.choice(["pre", "post"])), nearby)
            elif step == "move terminal":
                editor.move_terminal(neuron.id, nearby, terminal=neuron.terminals.ids[row])
            elif step == "delete terminal":
                editor.delete_terminal(neuron.id, terminal=neuron.terminals.ids[row])
            else:
                assert step == "judge"
                editor.accept(rng.choice(synapses))
                editor.reject(rng.choice(synapses))


def assert_equals_a_rebuild(path, folder, **options):
    """Require all that a reader can see to be as in a build of the store's neurons and verdicts."""
    store = nanoatlas.open(path)
    rebuilt = build_with_verdicts_of(store, folder / "rebuilt.zarr", list(store.read()), **options)
    assert content(store) == content(rebuilt)
