from fractions import Fraction
from itertools import pairwise

import brute_force
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK
from support import build_from, random_tissue

import nanoatlas
from nanoatlas import Ball, Box, Neuron, Region, Soma, Terminals
from nanoatlas.macro.labels import Labels
from nanoatlas.macro.runs import RunLengthVolume
from nanoatlas.macro.structures import Structure

NAMES = {1: "left", 2: "right side", 70_000: "top"}
VOXEL_MM = 2.0**-11  # about half a micrometre, and exact in a NIfTI header


@pytest.fixture
def atlas(tmp_path):
    """Synthetic labels on 4 x 4 x 4 voxels around the origin, with the x axis flipped."""
    values = np.random.default_rng(0).choice([0, *NAMES], (4, 4, 4)).astype(np.int32)
    affine = np.diag([-VOXEL_MM, VOXEL_MM, VOXEL_MM, 1])
    affine[:3, 3] = np.array([1.25, -1.75, -1.25]) * VOXEL_MM
    nibabel.save(nibabel.Nifti1Image(values, affine), tmp_path / "atlas.nii.gz")
    (tmp_path / "atlas.csv").write_text("id,name\n" + "".join(f"{value},{name}\n" for value, name in NAMES.items()))
    boxes = {name: [] for name in NAMES.values()}
    for index in np.argwhere(values):
        center = [Fraction(mm) * 10**6 for mm in (affine @ [*index, 1])[:3]]
        boxes[NAMES[values[tuple(index)]]].append(
            [[c + s * Fraction(VOXEL_MM) * 500_000 for c in center] for s in (-1, 1)]
        )
    return tmp_path / "atlas.nii.gz", boxes


def meets_any(boxes):
    tests = [(low, high, brute_force.meets_box(low, high)) for low, high in boxes]
    return lambda a, b: any(
        all(min(p, q) <= hi and max(p, q) >= lo for p, q, lo, hi in zip(a, b, low, high, strict=True)) and meets(a, b)
        for low, high, meets in tests
    )


@pytest.mark.parametrize("shift", [0, 300])
def test_regions_and_tracts_agree_with_brute_force(tmp_path, atlas, shift):
    """The specimen lies `shift` um from the atlas, and the transform brings it back."""
    path, boxes = atlas
    np.savetxt(tmp_path / "move.txt", np.c_[np.eye(3) / 1000, np.full(3, -shift / 1000)])
    settings = {"atlas": path, "tracts": path, "transform": tmp_path / "move.txt", "block_size": 12}
    store, tissue = build_from(random_tissue(1, shift), tmp_path, **settings), random_tissue(1)
    synapses, circuits = brute_force.pair(tissue), store.table("circuits")
    neurons = store.table("neurons").set_index("neuron_id")
    for name, own in boxes.items():
        expected, result = brute_force.query(tissue, synapses, meets_any(own)), store.query(Region(name.upper()))
        assert brute_force.comparable(result.to_dict()) == expected
        assert result.to_dict()["regions"] == result.to_dict()["tracts"] == [{"name": name, "fraction": 1.0}]
        through = circuits[[name in tracts.split("|") for tracts in circuits["tracts"]]]
        assert sorted(zip(through["pre_neuron"], through["post_neuron"], strict=True)) == expected["circuits"]
        assert all(neurons.loc[expected["somata"], "region"] == name)
    ball = store.query(Ball((0.1, 0.2, -0.3), 0.777, space="atlas")).to_dict()
    assert brute_force.comparable(ball) == brute_force.query(
        tissue, synapses, brute_force.meets_ball((100, 200, -300), 777)
    )


def test_fractions_are_exact_for_a_box_and_close_for_a_ball(tmp_path, atlas):
    path, boxes = atlas
    store = build_from(random_tissue(1), tmp_path, atlas=path)
    boxes = {name: np.array(own, float) for name, own in boxes.items()}
    low, high = np.array([-700, -333, -100]), np.array([250, 610, 1500])
    found = store.query(Box(low / 1000, high / 1000)).regions
    assert all(a >= b for a, b in pairwise(found["fraction"]))
    points = np.random.default_rng(0).uniform(-800, 800, (300_000, 3))
    points = points[np.linalg.norm(points, axis=1) <= 800][:, None]
    in_ball = dict(store.query(Ball((0, 0, 0), "800nm")).regions.to_numpy())
    for name, own in boxes.items():
        overlap = (np.minimum(own[:, 1], high) - np.maximum(own[:, 0], low)).clip(0).prod(axis=1).sum()
        assert dict(found.to_numpy())[name] == pytest.approx(overlap / np.prod(high - low), abs=1e-6)
        sampled = ((points >= own[:, 0]) & (points < own[:, 1])).all(axis=2).any(axis=1).mean()
        assert in_ball[name] == pytest.approx(sampled, abs=0.004)


def lone_somata(*points):
    return [Neuron(f"n{i}", soma=Soma(point), terminals=Terminals()) for i, point in enumerate(points)]


def test_built_in_atlases_name_known_places(tmp_path):
    somata = lone_somata((-26_000, -20_000, -14_000), (12_000, -18_000, 8_000), (-91_000, 0, 0))
    store = build_from(somata, tmp_path, atlas="aal3")
    assert store.table("neurons")["region"].fillna("").tolist() == ["Hippocampus_L", "Thal_VPL_R", ""]
    with pytest.raises(nanoatlas.InputError, match="did you mean Hippocampus_L"):
        store.query(Region("Hipocampus_L"))
    assert build_from(somata, tmp_path, atlas="hcpex").table("neurons")["region"][1] == "Thal_Ventral_posterolateral_R"


def test_nrrd_in_lps_equals_nifti(tmp_path, atlas):
    image = SimpleITK.ReadImage(atlas[0])
    SimpleITK.WriteImage(image, tmp_path / "atlas.nrrd")
    assert nrrd.read_header(str(tmp_path / "atlas.nrrd"))["space"] == "left-posterior-superior"
    a, b = (build_from(random_tissue(2), tmp_path, atlas=path) for path in (atlas[0], tmp_path / "atlas.nrrd"))
    assert a.query(Region("top")).to_dict() == b.query(Region("top")).to_dict()


def test_itk_transform_runs_from_atlas_to_specimen_in_lps(tmp_path):
    transform = SimpleITK.Euler3DTransform((1, 2, 3), 0.3, -0.2, 0.5, (30, -10, 5))
    SimpleITK.WriteTransform(transform, tmp_path / "move.tfm")
    specimen = np.array(transform.TransformPoint((-12, 18, 8))) * (-1000, -1000, 1000)
    store = build_from(lone_somata(tuple(specimen)), tmp_path, atlas="aal3", transform=tmp_path / "move.tfm")
    assert store.query(Ball("12,-18,8mm", "5nm", space="atlas")).somata == ["n0"]
    assert store.query(Ball(specimen, 10)).to_dict()["regions"] == [{"name": "Thal_VPL_R", "fraction": 1.0}]


@pytest.mark.parametrize("seed", range(3))
def test_runs_answer_as_the_unpacked_voxels_do(seed):
    rng = np.random.default_rng(seed)
    codes = np.kron(rng.integers(0, 3, (4, 3, 2)), np.ones((3, 2, 3), int))
    structures = [Structure(1, "one"), Structure(2, "two")]
    labels = Labels("blocks", RunLengthVolume.from_array(codes), np.eye(4), structures, [[], [0], [1]])
    assert np.array_equal(labels.volume[1:11:3, ::2, 2:], codes[1:11:3, ::2, 2:])
    assert np.array_equal(labels.branch([1]).volume[:, :, :], codes == 2)

    zone = labels.zone([1])
    assert sorted(np.rint(zone.centers(10**6) / 1e6).tolist()) == np.argwhere(codes == 2).tolist()
    low = rng.integers(-2, 8, (200, 3))
    high = low + rng.integers(0, 3, (200, 3))
    padded = np.pad(codes == 2, 5)
    boxes = [padded[tuple(map(slice, first + 5, last + 6))] for first, last in zip(low, high, strict=True)]
    assert zone.boxes(low * 1e6, high * 1e6).tolist() == [int(box.any()) + int(box.all()) for box in boxes]

    starts, ends = rng.uniform(-3e6, [14e6, 8e6, 8e6], (2, 100, 3))
    samples = starts + np.linspace(0, 1, 2001)[:, None, None] * (ends - starts)
    sampled = padded[tuple((np.rint(samples / 1e6).astype(int) + 5).T)].mean(axis=1)
    assert np.allclose(zone.shares(starts, ends), sampled, atol=0.003)
