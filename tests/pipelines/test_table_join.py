"""Tables joined to neurons one at a time keep who pairs with whom. All inputs are synthetic."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from support import POSITIONS, synapse_set

from nanoatlas import InputError, Neuron
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.options import TableOptions
from nanoatlas.pipelines.table_join import TableJoin


def joined(paths, neurons=()):
    with TableJoin([Source.of(path) for path in paths], [], TableOptions()) as tables:
        completed = [tables.complete(neuron) for neuron in neurons]
        return completed + list(tables.remaining(have_files=bool(neurons)))


def synapses_by_connector(neurons):
    ends = {True: [], False: []}
    for neuron in neurons:
        terminals = neuron.terminals
        for is_pre, connector, point in zip(terminals.pre, terminals.connectors, terminals.points, strict=True):
            ends[is_pre].append((connector, neuron.id, np.rint(point * 1000).tolist()))
    return Counter(
        (pre_id, post_id, *pre_point, *post_point)
        for pre_connector, pre_id, pre_point in ends[True]
        for post_connector, post_id, post_point in ends[False]
        if pre_connector == post_connector != -1
    )


def test_every_synapse_is_kept_once_however_the_tables_overlap(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(0, 2, (150, 6)) * 2.5, columns=POSITIONS)
    for side in ("pre", "post"):
        table[f"{side}_neuron"] = rng.choice(["a", "b", "7"], len(table))
    table.to_csv(tmp_path / "all.csv")
    for id in ("a", "b", "7"):
        table[(table["pre_neuron"] == id) | (table["post_neuron"] == id)].to_csv(tmp_path / f"{id}.csv")
    posts = table[["post_neuron", *POSITIONS[3:]]].set_axis(["neuron_id", *"xyz"], axis=1)
    posts.assign(kind="post", diameter=0.5).to_csv(tmp_path / "sites.csv")

    for names in (["all"], ["a", "b", "7"], ["sites", "all"]):
        neurons = joined([tmp_path / f"{name}.csv" for name in names])
        assert synapses_by_connector(neurons) == synapse_set(table)
    assert all((neuron.terminals.diameters[~neuron.terminals.pre] == 0.5).all() for neuron in neurons)


def test_a_repeated_row_with_an_id_counts_once(tmp_path):
    (tmp_path / "t.csv").write_text("id,pre,post,x,y,z\n7,a,b,1,2,3\n7,a,b,1,2,3\n8,a,b,1,2,3\n")
    pre, post = joined([tmp_path / "t.csv"])
    assert (len(pre.terminals), post.terminals.ids.tolist()) == (1, [7, 8])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,pre,0,0,0,9,1\n", ":2: node 9 is not in neuron 'a'"),
        ("a,pre,0,0,0,1,1\na,pre,1,0,0,,1\n", ":3: terminal id '1' occurs twice"),
        ("a,pre,0,0,0,1,1\nb,pre,0,0,0,,2\n", ":3: neuron 'b' is in none of the neuron files"),
    ],
)
def test_rows_that_do_not_fit_their_neuron(tmp_path, rows, message):
    (tmp_path / "t.csv").write_text("neuron_id,kind,x,y,z,node_id,terminal_id\n" + rows)
    with pytest.raises(InputError, match=message):
        joined([tmp_path / "t.csv"], [Neuron("a", [(0, 0, 0), (1, 0, 0)], [-1, 0])])
