"""The traced connectomes of Gerhard et al. (2017) and Nguyen, Thomas et al. (2023), against SciPy's figures."""

import pytest
from support import DATA, f1, needs_data, rows, synapse_set

pytestmark = needs_data
FIGURES = {
    "larva-l1": (4515.45, 943, 2039, 528, 0.703, 0.759),
    "larva-l3": (16823.49, 3463, 10033, 2194, 0.696, 0.806),
    "mouse-cerebellum": (0, 1128, 1129, 1046, 0.938, 0.956),
}


@pytest.mark.parametrize("name", FIGURES)
def test_figures_hold_directly_and_through_nn(cli, tmp_path, name):
    cable, pre, post, count, score, flat_score = FIGURES[name]
    given = [*(DATA / name).glob("swc"), "--terminals", DATA / name / "terminals.csv", "--units", "nm"]
    true = synapse_set(rows(DATA / name / "true-synapses.csv"), to_nm=1)

    def synapses(*arguments):
        cli("build", *arguments, "-o", "s.zarr", "--overwrite")
        cli("export", "s.zarr", "synapses", "-o", "s.csv", "--overwrite")
        return rows(tmp_path / "s.csv")

    found = synapses(*given)
    assert (len(found), round(f1(synapse_set(found), true), 3)) == (count, score)
    info = cli("info", "s.zarr", "--json").json
    assert (round(info["cable_um"], 2), info["pre_terminals"], info["post_terminals"]) == (cable, pre, post)
    ball = ",".join([found[0]["pre_x"], found[0]["pre_y"], found[0]["pre_z"], "1"])
    answer = cli("query", "s.zarr", "--ball", ball, "--json").json
    assert {found[0]["pre_neuron"], found[0]["post_neuron"]} <= set(answer["neurons"])
    for form in ([], ["--core"]):
        cli("convert", *given, *form, "-o", "all.nn", "--overwrite")
        assert synapses("all.nn") == found
    assert round(f1(synapse_set(synapses(*given, "--reach", "400,400,200nm")), true), 3) == flat_score
