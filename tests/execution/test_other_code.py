"""A cluster whose nanoatlas is missing or differs is refused before any work."""

from uuid import uuid4

import pytest
from distributed import LocalCluster


def missing_code():
    raise ModuleNotFoundError("No module named 'nanoatlas'")


def other_code():
    return uuid4().hex


@pytest.mark.parametrize(
    ("source_hash", "message"), [(missing_code, "lacks this release"), (other_code, "has other nanoatlas code")]
)
def test_a_scheduler_with_other_code_gets_a_message(cli, tmp_path, monkeypatch, source_hash, message):
    (tmp_path / "sites.csv").write_text("neuron_id,kind,x,y,z\na,pre,0,0,0\n")
    monkeypatch.setattr("nanoatlas.execution.cluster.source_hash", source_hash)
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        flags = ["--terminals", "sites.csv", "--scheduler", cluster.scheduler_address]
        assert message in cli("build", *flags, "-o", "s", expect=1).err
