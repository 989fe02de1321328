"""Regions from meshes, against exact shapes and against winding numbers summed by brute force."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import trimesh
from support import DATA, needs_data

import nanoatlas
from nanoatlas import InputError, InputWarning, Neuron, Region, Soma
from nanoatlas.formats.atlases.reader import read_macro

POINTS = np.random.default_rng(0).uniform(-1300, 1300, (3000, 3))


@pytest.fixture
def coarse(monkeypatch):
    monkeypatch.setattr("nanoatlas.macro.meshes.GRID_VOXELS", 2**23)


def box(low, high):
    return trimesh.creation.box(bounds=[np.broadcast_to(low, 3), np.broadcast_to(high, 3)])


def names_at(macro, points):
    return np.array([*macro.region_names, ""])[macro.regions_at(np.array(points, float))]


def winding_numbers(mesh, points):
    """The solid angle of all triangles as seen from each point, in whole spheres."""
    a, b, c = (mesh.triangles[:, corner] - points[:, None] for corner in range(3))
    a, b, c = (each / np.linalg.norm(each, axis=-1, keepdims=True) for each in (a, b, c))
    below = 1 + (a * b + b * c + c * a).sum(axis=-1)
    return np.arctan2((a * np.cross(b, c)).sum(axis=-1), below).sum(axis=1) / (2 * np.pi)


@pytest.mark.parametrize("fault", ["none", "holes", "inside out", "mixed sides", "two sided", "two shells"])
@pytest.mark.parametrize("suffix", [".ply", ".OBJ", ".stl"])
def test_a_faulty_mesh_holds_what_its_winding_numbers_say(tmp_path, coarse, fault, suffix):
    ring = trimesh.creation.torus(800, 450, major_sections=12, minor_sections=8)
    ring.apply_transform(trimesh.transformations.euler_matrix(0.3, 0.7, 0.1))
    if fault == "two shells":
        ring = ring + box(-600, 600)
    if fault == "holes":
        ring.update_faces(np.arange(len(ring.faces)) % 23 > 0)
    expected = winding_numbers(ring, POINTS) > 0.5
    turned = ring.faces[:, ::-1]
    faces = {
        "inside out": turned,
        "mixed sides": np.where(np.random.default_rng(0).random((len(turned), 1)) < 0.5, turned, ring.faces),
        "two sided": np.r_[ring.faces, turned],
    }
    saved = trimesh.Trimesh(ring.vertices, faces.get(fault, ring.faces), process=False)
    saved.export(tmp_path / f"ring{suffix}", suffix[1:].lower())
    found = names_at(read_macro(tmp_path, units="nm"), POINTS) == "ring"
    assert expected.sum() > 400 and (found != expected).sum() < 0.03 * expected.sum()


def test_overlapping_meshes_share_their_space_and_the_smallest_names_it(cli, tmp_path, coarse):
    with zipfile.ZipFile("meshes.zip", "w") as archive:
        archive.writestr("all/brain.ply", box(0, 10).export(file_type="ply"))
        archive.writestr("all/AL_L.1.stl", box(1, 3).export(file_type="stl"))
        archive.writestr("all/nerve.obj", box([8, 0, 0], [14, 1, 1]).export(file_type="obj"))
        archive.writestr("__MACOSX/all/._brain.ply", b"not a mesh")
    places = {"a": (2, 2, 2), "b": (5, 5, 5), "c": (9, 0.5, 0.5), "d": (12, 0.5, 0.5), "e": (12, 5, 5)}
    nanoatlas.write([Neuron(id, soma=Soma(place, 0.1)) for id, place in places.items()], "cells.nn")
    assert "--atlas-units" in cli("build", "cells.nn", "-o", "s", "--atlas", "meshes.zip", expect=1).err
    cli("build", "cells.nn", "-o", "s", "--atlas", "meshes.zip", "--atlas-units", "um")
    store = nanoatlas.open("s")
    assert store.table("neurons")["region"].fillna("").tolist() == ["AL_L.1", "brain", "nerve", "nerve", ""]
    assert store.query(Region("brain")).somata == ["a", "b", "c"]
    shares = dict(store.query(Region("nerve")).regions.to_numpy())
    assert shares == {"nerve": 1, "brain": pytest.approx(1 / 3, abs=0.01)}
    zone = read_macro("meshes.zip", units="um").zone("brain")
    assert zone.volume_nm3 == pytest.approx(1e12, rel=0.02)
    assert np.allclose(zone.bounds(), [[0] * 3, [10_000] * 3], atol=60)
    assert zone.points(zone.sample(100, np.random.default_rng(0))).all()


def test_a_table_names_numbered_meshes_and_the_axes_turn_them(tmp_path, coarse):
    box([1, 0, 0], [2, 1, 1]).export(tmp_path / "315.obj")
    (tmp_path / "names.csv").write_text("id,name,parent\n8,grey,\n315,Isocortex,8\n")
    macro = read_macro(tmp_path, tmp_path / "names.csv", axes="PIR", units="2um")
    assert names_at(macro, [[1000, -3000, -1000], [3000, 1000, 1000]]).tolist() == ["Isocortex", ""]
    assert macro.zone("grey").voxel_count > 0 and macro.directions == "RAS"
    assert read_macro(tmp_path, units="um").directions is None


@pytest.mark.parametrize(("suffix", "options"), [("ply", {}), ("ply", {"encoding": "ascii"}), ("stl", {})])
def test_a_mesh_that_is_cut_short_is_named(tmp_path, suffix, options):
    data = trimesh.creation.icosphere(1).export(file_type=suffix, **options)
    (tmp_path / f"ball.{suffix}").write_bytes(data[: len(data) * 4 // 5])
    with pytest.raises(InputError, match=rf"ball\.{suffix}: (is cut short|holds no surface)"):
        read_macro(tmp_path, units="um")


def test_flat_and_repeated_meshes_are_reported(tmp_path, coarse):
    box(0, 1).export(tmp_path / "a.ply")
    (tmp_path / "sheet.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 1\nf 1 2 3\n")
    with pytest.warns(InputWarning, match=r"too flat.*sheet\.obj"):
        read_macro(tmp_path, units="um")
    box(0, 2).export(tmp_path / "a.stl")
    with pytest.raises(InputError, match=r"a\.stl: names the same region as .*a\.ply"):
        read_macro(tmp_path, units="um")


@needs_data
def test_the_fly_neuropils_agree_with_their_winding_numbers():
    """Random points in the box around each mesh, of which 16 have holes."""
    path = DATA / "atlases/fly-neuropils/JFRC2NP.surf.fw.zip"
    macro = read_macro(path, units="nm")
    rng = np.random.default_rng(0)
    agreements = []
    with zipfile.ZipFile(path) as archive:
        for name in sorted(name for name in archive.namelist() if name.endswith(".ply") and "/._" not in name):
            mesh = trimesh.load_mesh(archive.open(name), "ply")
            points = rng.uniform(*mesh.bounds, (100, 3))
            is_inside = np.abs(winding_numbers(mesh, points)) > 0.5
            agreements += (macro.zone(Path(name).stem).points(points) == is_inside).tolist()
    print(f"{sum(agreements):,} of {len(agreements):,} points agree")
    assert len(agreements) == 7800 and np.mean(agreements) > 0.99


@needs_data
def test_the_fly_neuropils_hold_the_published_synapses():
    macro = read_macro(DATA / "atlases/fly-neuropils/JFRC2NP.surf.fw.zip", units="nm")
    assert len(macro.region_names) == 78
    for folder, region, count in (("fly-pb", "PB", 12_227), ("fly-lh", "LH_L", 11_417)):
        synapses = pd.read_csv(DATA / folder / "true-synapses.csv")
        found = names_at(macro, synapses[["post_x", "post_y", "post_z"]].to_numpy())
        assert (found == region).sum() == pytest.approx(count, rel=0.01)
