"""Volume files, against the libraries that write them; and deformable transforms, against ITK."""

import zipfile

import h5py
import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
import zarr
from PIL import Image
from support import DATA, build_from, needs_data

from nanoatlas import Ball, InputError, Neuron, Soma
from nanoatlas.formats.atlases.transforms import read_transform
from nanoatlas.formats.volumes.reader import open_volume

VALUES = np.random.default_rng(0).integers(0, 60_000, (12, 9, 10)).astype(np.uint16)
PART = (slice(2, 11), slice(1, 5), slice(3, 10))
SIZE = "0.5,0.25,2um"
LPS = np.array([-1, -1, 1])


def save_slices(path, suffix=".tif", **options):
    path.mkdir()
    for z, plane in enumerate(VALUES):
        Image.fromarray(plane).save(path / f"ch0_z{z + 1}{suffix}", **options)


def save_zip(path):
    save_slices(path.with_suffix(""), ".png")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("__MACOSX/s/._ch0_z1.png", b"")
        for file in path.with_suffix("").iterdir():
            archive.write(file, f"s/{file.name}")


def save_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("volumes/raw", data=VALUES).attrs["resolution"] = (2000, 250, 500)


def save_zarr_04(path):
    group = zarr.open_group(path, mode="w", zarr_format=2)
    group.create_array("s0", data=VALUES[None])
    axes = [{"name": "c"}] + [{"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"]
    level = {"path": "s0", "coordinateTransformations": [{"type": "scale", "scale": [1, 2000, 250, 500]}]}
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [level]}]


def save_pages(path):
    for plane in VALUES:
        tifffile.imwrite(path, plane, append=True)


IMAGEJ = {"imagej": True, "resolution": (2, 4), "metadata": {"axes": "ZYX", "unit": "um", "spacing": 2}}
OME = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 2}
FILES = {  # how to save it, and whether it then states its voxel size
    "c.npy": (lambda path: np.save(path, VALUES), False),
    "fortran.npy": (lambda path: np.save(path, VALUES.T), False),
    "imagej.tif": (lambda path: tifffile.imwrite(path, VALUES, **IMAGEJ), True),
    "a.ome.tif": (lambda path: tifffile.imwrite(path, VALUES, metadata=OME, compression="zlib"), True),
    "pages.TIF": (save_pages, False),
    "lzw": (lambda path: save_slices(path, compression="tiff_lzw"), False),
    "slices.zip": (save_zip, False),
    "cremi.h5": (save_hdf5, True),
    "old.zarr": (save_zarr_04, True),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_voxels_and_size(tmp_path, name):
    save, states_size = FILES[name]
    save(path := tmp_path / name)
    volume = open_volume(path, None if states_size else SIZE)
    assert np.array_equal(volume.read(PART), VALUES[PART])
    assert np.allclose(volume.spacing, (2, 0.25, 0.5))
    if not states_size:
        with pytest.raises(InputError, match="--units"):
            open_volume(path)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.nrrd", "packed.nrrd", "a.nhdr"])
def test_world_is_that_of_itk_in_ras(tmp_path, name):
    image = sitk.GetImageFromArray(VALUES)
    image.SetSpacing((0.5, 0.25, 2)), image.SetOrigin((4, -7, 9))
    image.SetDirection(sitk.Euler3DTransform((0, 0, 0), 0.3, 0.2, -1).GetMatrix())
    sitk.WriteImage(image, tmp_path / name, useCompression="packed" in name)
    volume = open_volume(tmp_path / name)
    assert np.array_equal(volume.read(PART), VALUES[PART])
    expected = np.array(image.TransformIndexToPhysicalPoint((3, 2, 1))) * LPS * 1000
    assert np.allclose(volume.world(np.array([1, 2, 3])), expected, atol=0.01)


@needs_data
def test_minc_keeps_its_ras_world():
    path = DATA / "volumes/mouse-two-photon-mri/average_template_200um.mnc"
    volume, peer = open_volume(path), nibabel.load(path)
    assert np.allclose(volume.read(PART), peer.get_fdata()[PART])
    assert np.allclose(volume.world(np.array([1, 2, 3])), (peer.affine @ [1, 2, 3, 1])[:3] * 1000)


@pytest.mark.parametrize(
    "name", ["c.npy", "imagej.tif", "a.ome.tif", "pages.TIF", "slices.zip", "cremi.h5", "a.nii.gz"]
)
def test_a_truncated_volume_is_refused(tmp_path, name):
    FILES.get(name, [lambda path: sitk.WriteImage(sitk.GetImageFromArray(VALUES), path)])[0](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 45 // 100])
    with pytest.raises(InputError, match="cut short"):
        volume = open_volume(path, SIZE)
        volume.read(volume.whole)


def test_a_slice_that_is_missing_or_unlike_the_rest_is_named(tmp_path):
    save_slices(folder := tmp_path / "slices")
    Image.fromarray(VALUES[0, :5]).save(folder / "ch0_z4.tif")
    with pytest.raises(InputError, match=r"ch0_z4.tif: has the shape \(5, 10\)"):
        open_volume(folder, SIZE).read(PART)
    (folder / "ch0_z4.tif").unlink()
    with pytest.raises(InputError, match="slice 4 is missing"):
        open_volume(folder, SIZE)


def test_axes_and_channels_are_asked_for(tmp_path):
    np.save(path := tmp_path / "two.npy", np.stack([VALUES.T * 0, VALUES.T]).copy(order="C"))
    for axes, flag in ((None, "--axes"), ("cxyz", "--channel")):
        with pytest.raises(InputError, match=flag):
            open_volume(path, SIZE, axes)
    assert np.array_equal(open_volume(path, SIZE, "cxyz", 1).read(PART), VALUES[PART])


@pytest.mark.parametrize("as_field", [False, True])
def test_a_deformable_transform_follows_itk_in_points_and_svois(tmp_path, as_field):
    rng, spline = np.random.default_rng(0), sitk.BSplineTransform(3)
    spline.SetTransformDomainOrigin((-60, -30, -10)), spline.SetTransformDomainPhysicalDimensions((100, 90, 40))
    spline.SetTransformDomainMeshSize((3, 3, 2))
    spline.SetParameters(rng.normal(0, 4, spline.GetNumberOfParameters()).tolist())
    if as_field:  # as in the Composite.h5 of ANTs
        grid = (101, 91, 41), (-60, -30, -10), (1, 1, 1)
        spline = sitk.DisplacementFieldTransform(
            sitk.TransformToDisplacementField(spline, sitk.sitkVectorFloat64, *grid)
        )
    itk = sitk.CompositeTransform([sitk.Euler3DTransform((1, 2, 3), 0.3, -0.2, 0.5, (30, -10, 5)), spline])
    sitk.WriteTransform(itk, path := tmp_path / "warp.h5")
    atlas = np.r_[[[12, -18, 8]], rng.uniform((-35, -55, -5), (55, 25, 25), (200, 3))]
    specimen = np.array([itk.TransformPoint(point) for point in (atlas * LPS).tolist()]) * LPS * 1e6
    warp = read_transform(path)
    assert np.abs(warp.forward(specimen) / 1e6 - atlas).max() < 0.02
    assert np.abs(warp.backward(warp.forward(specimen)) - specimen).max() < 0.01
    low, high = warp.bounds(specimen - 3e6, specimen + 3e6)
    inside = warp.forward(specimen + rng.choice([-3e6, 3e6], (20, *specimen.shape)))
    assert ((low <= inside) & (inside <= high)).all()
    store = build_from([Neuron("n", soma=Soma(tuple(specimen[0] / 1000), 5))], tmp_path, atlas="aal3", transform=path)
    assert store.query(Ball("12,-18,8mm", "20um", space="atlas")).somata == ["n"]
    assert store.query(Ball(specimen[0] / 1000, 10)).to_dict()["regions"] == [{"name": "Thal_VPL_R", "fraction": 1.0}]


def test_an_ants_affine_is_read_with_its_centre(tmp_path):
    from scipy.io import savemat

    matrix, shift, center = np.array([[1.1, 0.2, 0], [-0.1, 0.9, 0], [0, 0.1, 1]]), [3, 4, 5], np.array([10.0, 20, 30])
    values = {"AffineTransform_double_3_3": np.r_[matrix.ravel(), shift][:, None], "fixed": center[:, None]}
    savemat(path := tmp_path / "0GenericAffine.mat", values, format="4")
    atlas = np.array([12, -18, 8])
    specimen = (matrix @ (atlas * LPS - center) + center + shift) * LPS
    assert np.allclose(read_transform(path).forward(specimen * 1e6), atlas * 1e6)
