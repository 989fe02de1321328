"""What stores and neurons answer through the public API, as plain data that one release can record for the next."""

import json

import numpy as np

import nanoatlas

BALL = nanoatlas.Ball((0.2, -0.1, 0.3), 0.9)


def plain(value):
    """Return a value as JSON would give it back, with None for NaN."""
    text = json.dumps(value, default=lambda array: np.asarray(array).tolist())
    return json.loads(text, parse_constant=lambda _: None)


def of_table(table):
    return table.astype(object).where(table.notna(), None).to_dict("list")


def of_neuron(neuron):
    answers = {name: getattr(neuron, name) for name in ("id", "type", "subtype", "region", "notes", "linked")}
    for name in ("points", "radii", "types", "node_ids", "parents"):
        answers[name] = getattr(neuron, name)
    for name in ("points", "pre", "diameters", "nodes", "ids", "sizes", "guessed", "potential"):
        answers[f"terminals.{name}"] = getattr(neuron.terminals, name)
    for name in ("center", "radius", "shape", "outline"):
        answers[f"soma.{name}"] = getattr(neuron.soma, name, None)
    return plain(answers)


def of_store(store):
    answers = {name: of_table(store.table(name)) for name in ("neurons", "synapses", "circuits")}
    answers["info"] = store.info()
    answers["ids"] = store.neurons
    answers["connectome"] = store.connectome.toarray()
    answers["ball"] = store.query(BALL, of="neurons").to_dict()
    answers["read"] = {neuron.id: of_neuron(neuron) for neuron in store.read()}
    if store.info()["atlas"]:
        answers["region"] = store.query(nanoatlas.Region("Left")).to_dict()
    return plain(answers)


def of_history(path):
    """Return the log of a store, the answers of each of its versions, and those of its confident synapses."""
    log = nanoatlas.log(path)
    versions = {str(row["version"]): of_store(nanoatlas.open(path, version=row["version"])) for row in log}
    return {"log": log, "versions": versions, "confident": of_store(nanoatlas.open(path, min_confidence=0.6))}


def edit_further(path):
    """Make one more version of a stored fixture, as a user would who takes up earlier work."""
    with nanoatlas.edit(path, "further", "tester") as editor:
        editor.label("n0", type="basket")
        editor.remove("n8")
        editor.add_terminal("n0", "pre", (0.15, 0.15, 0.15))
