import numpy as np
import pandas
from support import rows, synapse_set

import nanoatlas
from nanoatlas.synthetic import cable, sites


def test_synthetic_tissue_is_seeded_valid_and_has_its_known_synapses(cli, tmp_path):
    for folder, seed in (("a", 3), ("b", 3), ("c", 4)):
        cli("synth", "-o", folder, "--neurons", 25, "--synapses", 1500, "--seed", seed)
    a, b, c = ({path.name: path.read_bytes() for path in (tmp_path / f).rglob("*.*")} for f in "abc")
    assert a == b != c
    assert not nanoatlas.validate(tmp_path / "a/neurons")
    store = nanoatlas.build(tmp_path / "a/neurons", tmp_path / "s.zarr")
    true = synapse_set(rows(tmp_path / "a/true-synapses.csv"), to_nm=1)
    assert true.total() == 1500
    assert synapse_set(store.table("synapses")) == true
    assert store.info()["pre_terminals"] > store.info()["paired_pre_terminals"]
    assert set(store.table("neurons")["type"]) == {"pyramidal", "interneuron"}
    assert all((np.bincount(n.parents + 1) > 1).sum() > 10 for n in store.read())


def test_tissue_made_in_many_tasks_keeps_its_known_synapses(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(cable, "TASK_SYNAPSES", 2000)
    monkeypatch.setattr(sites, "TASK_SYNAPSES", 2000)
    cli("synth", "-o", "a", "--neurons", 60, "--synapses", 7001)
    cli("synth", "-o", "b", "--neurons", 60, "--synapses", 7001, "--tables")
    cli("build", "a/neurons", "-o", "a.zarr")
    cli("build", "--terminals", "b/terminals", "--neurons", "b/neurons.csv", "-o", "b.zarr")
    for name, true in (("a", rows("a/true-synapses.csv")), ("b", pandas.read_parquet("b/true-synapses"))):
        assert len(true) == 7001
        assert synapse_set(nanoatlas.open(f"{name}.zarr").table("synapses")) == synapse_set(true, to_nm=1)


def test_demo_joins_two_regions_and_its_suggestions_run(cli, tmp_path):
    out = cli("demo").out
    store = nanoatlas.open(tmp_path / "nanoatlas-demo/demo.zarr")
    regions, circuits = store.table("neurons").set_index("neuron_id")["region"], store.table("circuits")
    assert set(regions) == {"Precentral_L", "Postcentral_L"}
    assert len(set(zip(regions[circuits["pre_neuron"]], regions[circuits["post_neuron"]], strict=True))) == 4
    suggestions = [line.split()[1:] for line in out.split("Try next:")[1].splitlines() if line and " view " not in line]
    assert len(suggestions) >= 3
    for arguments in suggestions:
        assert cli(*arguments).out
    assert "--overwrite" in cli("demo", expect=1).err
