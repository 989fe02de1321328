import inspect
import os
import shlex
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import nibabel
import numpy as np
import pytest
from accidents import content, job_file, undisturbed
from accidents import job as job
from support import ROOT, random_tissue, synapse_set

import nanoatlas
from nanoatlas.cli.commands.build import build as build_command
from nanoatlas.execution.slurm import Slurm
from nanoatlas.jobs.job import read_job
from nanoatlas.jobs.options import BuildOptions
from nanoatlas.pairing import regions


def defaults(function, *but):
    parameters = inspect.signature(function).parameters
    return {name: parameter.default for name, parameter in parameters.items() if name not in but}


def test_the_command_the_function_and_job_files_have_the_same_options_and_defaults():
    options = defaults(BuildOptions, "store", "sources")
    assert defaults(build_command, "output", "sources", "json") == options
    assert defaults(nanoatlas.build, "store", "sources", "progress") == options


def test_every_option_reaches_the_build(monkeypatch):
    received = []
    monkeypatch.setattr("nanoatlas.jobs.build.run_build", lambda options, progress: received.append(options))
    monkeypatch.setattr("nanoatlas.cli.commands.build.say_built", lambda *_: None)
    given = {name: f"the {name}" for name in defaults(BuildOptions, "store")}
    nanoatlas.build(store="s.zarr", **given)
    build_command(output="s.zarr", **given)
    assert received == [BuildOptions(store="s.zarr", **given)] * 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_paths_start_from_the_job_file(job, tmp_path, cli, encoding):
    (folder := tmp_path / "jobs [1]").mkdir()
    for table in job["terminals"]:
        shutil.copy(table, folder)
    keys = {"sources": "../neurons", "terminals": ["*.csv"], "output": "s.zarr", "block-size": 64, "one_to_one": True}
    file = job_file(folder / "job.toml", build=keys)
    file.write_text(file.read_text(), encoding, newline="\r\n")
    assert cli("run", file, "--json").json["pairing"]["one_to_one"]
    assert content(folder / "s.zarr")[1] == undisturbed(job, tmp_path, one_to_one=True)[1]
    assert "--overwrite" in cli("run", file, expect=1).err


BUILD = '[build]\nsources = "neurons"\nstore = "s.zarr"\n'
SLURM = BUILD + '[slurm]\ninterface = "lo"\ncores = 1\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "lacks the key store"),
        (BUILD + "raech = 1", "no key 'raech'; did you mean reach"),
        (BUILD + "[slrum]", "did you mean slurm"),
        (BUILD + 'autapses = "no"', "autapses cannot be 'no'; give true or false"),
        (BUILD + "workers = true", "give a whole number"),
        (BUILD + "workers = 0", "1 or more"),
        (BUILD + "terminals = [1]", "terminals cannot be [1]"),
        (BUILD + "reach = 400nm", "job.toml:4: is not TOML"),
        (BUILD + 'reach = "far"', "'far' is not a length"),
        (BUILD + 'regions = ["V1"]', "there is no atlas"),
        (BUILD + 'workers = 2\nscheduler = "tcp://127.0.0.1:1"', "more than one place"),
        ('store = "s.zarr"', "below a line like [build]"),
        ("format = 2\n" + BUILD, "upgrade"),
        ('format = "1"\n' + BUILD, "format cannot be '1'; it is a whole number, without quotes"),
        (BUILD + "columns = {x = 1}", "give text in quotes or a table"),
        (BUILD + "reach = [1, 2, true]", "reach cannot be"),
        (SLURM, "lacks the key memory"),
        (SLURM + 'memory = "lots"', "a size like"),
        (SLURM + 'memory = "1GB"\nqueue = "a\\nb"', "not one line"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="deep"),
    ],
)
def test_a_mistake_names_the_job_file_and_the_remedy(cli, text, message):
    Path("neurons").mkdir()
    Path("neurons/a.swc").write_text("1 1 0 0 0 1 -1\n")
    Path("job.toml").write_text(text)
    said = cli("run", "job.toml", "--dry-run", expect=1).err
    assert message in said and said.startswith("error: job.toml") and not Path("s.zarr").exists()


def test_a_dry_run_estimates_and_writes_nothing(job, tmp_path, cli):
    file = job_file(tmp_path / "job.toml", build=job | {"store": "out/s.zarr"})
    before, needs = sorted(os.listdir()), cli("run", file, "--dry-run", "--json").json
    assert {"blocks", "memory", "disk", "time"} <= {
        line.split()[0] for line in cli("run", file, "--dry-run").out.splitlines()
    }
    assert sorted(os.listdir()) == before and needs["files"] == 8
    cli("run", file)
    size = sum(each.stat().st_size for each in Path("out").rglob("*") if each.is_file())
    assert needs["store_bytes"] / 4 < size < needs["store_bytes"] * 4


@pytest.mark.parametrize("name", ["laptop", "scheduler", "slurm"])
def test_the_ready_job_files_are_valid(name, tmp_path, cli):
    if name == "slurm":
        pytest.importorskip("dask_jobqueue")
    Path("pipelines").mkdir()
    nanoatlas.write(random_tissue(0), "nanoatlas-demo/neurons/a.nn")
    file = shutil.copy(ROOT / "pipelines" / f"{name}.toml", "pipelines")
    assert read_job(file).build.atlas == "aal3"
    assert ("#SBATCH --cpus-per-task=8" in cli("run", file, "--dry-run").out) == (name == "slurm")


def test_slurm_takes_a_queue_and_an_account_with_blanks_as_one_word_each():
    pytest.importorskip("dask_jobqueue")
    script = Slurm("lo", 1, "1GB", queue="big mem", account="Bob's lab").script()
    directives = [shlex.split(line)[1:] for line in script.splitlines() if line.startswith("#SBATCH")]
    assert ["-p", "big mem"] in directives and ["-A", "Bob's lab"] in directives


@pytest.mark.parametrize("pairing", ["terminals", "adjacent", "touch"])
def test_regions_divide_the_synapses_exactly(tmp_path, monkeypatch, pairing):
    """Three slabs across x. The first two meet inside one clump of tissue, and the third holds another."""
    far = random_tissue(2, origin_um=30)
    for neuron in far:
        neuron.id += "far"
    nanoatlas.write(random_tissue(1) + far, tmp_path / "a.nn")
    affine = np.diag([0.02, 1, 1, 1])
    affine[0, 3] = -0.01
    nibabel.save(nibabel.Nifti1Image(np.array([1, 2, 3], np.int16).reshape(3, 1, 1), affine), tmp_path / "slabs.nii")
    (tmp_path / "slabs.txt").write_text("1 left\n2 middle\n3 right\n")
    keywords = {"atlas": tmp_path / "slabs.nii", "pairing": pairing, "block_size": 64}
    whole = nanoatlas.build(tmp_path / "a.nn", tmp_path / "whole.zarr", **keywords)
    rule, paired = regions.rule, []
    monkeypatch.setattr(regions, "rule", lambda name: paired.append(name) or rule(name))
    found, blocks = [], []
    for names in (["left"], ["middle", "right"]):
        part = nanoatlas.build(tmp_path / "a.nn", tmp_path / f"{names[0]}.zarr", regions=names, **keywords)
        assert part.info()["synapses"] == sum(whole.query(nanoatlas.Region(name)).synapses for name in names) > 0
        found.append(synapse_set(part.table("synapses")))
        blocks.append(len(paired) - sum(blocks))
    assert found[0] + found[1] == synapse_set(whole.table("synapses")) and blocks[0] < blocks[1]
    with pytest.raises(nanoatlas.InputError, match="did you mean middle"):
        nanoatlas.build(tmp_path / "a.nn", tmp_path / "no.zarr", regions="midle", **keywords)


def test_image_stages_run_first_and_feed_the_build(cli, monkeypatch):
    def trace(sections, folder, runner, overwrite):
        nanoatlas.write(random_tissue(0, neurons=sections["trace"]["count"]), folder / "traced.nn")
        return {"sources": [folder / "traced.nn"], "reach": "1um"}

    stages = SimpleNamespace(check_image_stages=lambda sections, folder: list(sections), run_image_stages=trace)
    monkeypatch.setitem(sys.modules, "nanoatlas.jobs.image_stages", stages)
    Path("extra.swc").write_text("1 1 0 0 0 1 -1\n")
    build = {"sources": "extra.swc", "store": "s.zarr", "reach": "300nm"}
    file = job_file(Path("job.toml"), trace={"count": 3}, build=build)
    assert cli("run", file, "--dry-run", "--json").json["steps"] == ["trace"] and not Path("traced.nn").exists()
    info = cli("run", file, "--json").json
    assert (info["neurons"], info["pairing"]["reach_nm"]) == (4, [300] * 3)
