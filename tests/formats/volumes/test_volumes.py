"""Volume files, against the libraries that write them."""

import zipfile

import h5py
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
import zarr
from PIL import Image
from support import DATA, needs_data

from nanoatlas import InputError, InputWarning
from nanoatlas.formats.volumes.pyramid import open_pyramid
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


def save_zarr_04(path, unit="nanometer", per_nm=1):
    group = zarr.open_group(path, mode="w", zarr_format=2)
    group.create_array("s0", data=VALUES[None])
    axes = [{"name": "c"}] + [{"name": name, "type": "space", "unit": unit} for name in "zyx"]
    scale = [1, 2000 * per_nm, 250 * per_nm, 500 * per_nm]
    level = {"path": "s0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [level]}]


def save_pages(path):
    for plane in VALUES:
        tifffile.imwrite(path, plane, append=True)


def save_with_thumbnail(path):
    with tifffile.TiffWriter(path) as file:
        file.write(VALUES, metadata=OME)
        file.write(np.zeros((4, 5, 3), np.uint8), photometric="rgb", metadata={"Name": "thumbnail"})


def save_nrrd(path, unit=b"um", **fields):
    header = {"space dimension": 3, "space directions": np.diag([0.5, 0.25, 2]), "space units": ["UNIT"] * 3}
    nrrd.write(str(path), VALUES.astype(">u2"), header | fields, index_order="C")
    path.write_bytes(path.read_bytes().replace(b"UNIT", unit, 3))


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
    "angstrom.zarr": (lambda path: save_zarr_04(path, "angstrom", 10), True),
    "thumbnail.ome.tif": (save_with_thumbnail, True),
    "zstd.tif": (lambda path: tifffile.imwrite(path, VALUES, compression="zstd"), False),
    "floats.tif": (lambda path: tifffile.imwrite(path, VALUES.astype("f4"), compression="zlib", predictor=3), False),
    "utf8.nrrd": (lambda path: save_nrrd(path, "µm".encode(), encoding="raw"), True),
    "latin1.nrrd": (lambda path: save_nrrd(path, "µm".encode("latin-1"), encoding="bzip2"), True),
    "text.nrrd": (lambda path: save_nrrd(path, b"microns", encoding="ascii"), True),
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


@pytest.mark.parametrize("name", ["a.nii.gz", "a.nii", "a.img", "a.mgz"])
def test_nibabels_formats_read_as_nibabel_reads_them_in_any_order(tmp_path, name):
    maps = np.stack([VALUES.T, VALUES.T / 7], axis=-1).astype(np.float32)
    image = nibabel.Nifti1Image(maps, np.eye(4))
    image.set_data_dtype(np.int16)  # which makes nibabel scale the values
    nibabel.save(image, tmp_path / name)
    expected = nibabel.load(tmp_path / name).get_fdata()[..., 1].T
    volume = open_volume(tmp_path / name, channel=1)
    for box in (PART, volume.whole, PART):
        assert np.allclose(volume.read(box), expected[box], atol=0.01)


def test_a_flipped_bit_in_a_compressed_volume_is_noticed(tmp_path):
    save_nrrd(tmp_path / "a.nrrd", encoding="gzip")
    data = bytearray((tmp_path / "a.nrrd").read_bytes())
    data[-100] ^= 1
    (tmp_path / "a.nrrd").write_bytes(data)
    volume = open_volume(tmp_path / "a.nrrd")
    with pytest.raises(InputError, match="damaged"):
        volume.read(volume.whole)


def test_each_position_of_an_ome_tiff_is_its_own_volume(tmp_path):
    path = tmp_path / "two.ome.tif"
    with tifffile.TiffWriter(path) as file:
        file.write(VALUES, metadata=OME)
        file.write(VALUES[::-1], metadata=OME | {"PhysicalSizeZ": 7})
    with pytest.warns(InputWarning, match=r"2 volumes.*two.ome.tif:1"):
        first = open_volume(path)
    second = open_volume(f"{path}:1")
    for number, volume in enumerate([first, second]):
        assert np.array_equal(volume.read(volume.whole), tifffile.imread(path, series=number))
    assert [first.spacing[0], second.spacing[0]] == [2, 7]


def test_an_ome_tiff_with_a_file_for_each_channel(tmp_path):
    parts = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="12"><UUID FileName="c{c}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c in (0, 1)
    )
    sizes = 'SizeX="10" SizeY="9" SizeZ="12" SizeC="2" SizeT="1"'
    pixels = f'<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" {sizes}>{parts}</Pixels>'
    for c in (0, 1):
        root = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{c}">'
        xml = f'<?xml version="1.0"?>{root}<Image ID="Image:0">{pixels}</Image></OME>'
        tifffile.imwrite(tmp_path / f"c{c}.ome.tif", VALUES + c, description=xml, metadata=None)
    assert np.array_equal(tifffile.imread(tmp_path / "c1.ome.tif"), [VALUES, VALUES + 1])
    for file in ("c0.ome.tif", "c1.ome.tif"):
        for c in (0, 1):
            assert np.array_equal(open_volume(tmp_path / file, SIZE, channel=c).read(PART), VALUES[PART] + c)
    (tmp_path / "c1.ome.tif").unlink()
    with pytest.raises(InputError, match=r"c1\.ome\.tif"):
        open_volume(tmp_path / "c0.ome.tif", SIZE, channel=1).read(PART)


def test_imagej_states_a_unit_for_each_axis_and_an_origin(tmp_path):
    stated = {"axes": "ZYX", "unit": "nm", "zunit": "micron", "spacing": 0.04, "xorigin": 3, "zorigin": -1}
    tifffile.imwrite(tmp_path / "a.tif", VALUES, imagej=True, resolution=(1 / 4, 1 / 5), metadata=stated)
    volume = open_volume(tmp_path / "a.tif")
    assert np.allclose(volume.world(np.array([1, 2, 5])), [2 * 0.004, 2 * 0.005, 2 * 0.04])


def test_slices_may_be_larger_than_pillow_allows(tmp_path, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    save_slices(tmp_path / "slices", ".png")
    assert np.array_equal(open_volume(tmp_path / "slices", SIZE).read(PART), VALUES[PART])
    assert Image.MAX_IMAGE_PIXELS == 10


def test_a_section_comes_from_the_level_that_fits(cli, monkeypatch):
    z, y, x = np.indices((20, 70, 140))
    ramp = nibabel.Nifti1Image((x + 3 * y + 10 * z).T.astype(np.float32), np.diag([-0.001, 0.001, 0.001, 1]))
    nibabel.save(ramp, "ramp.nii")
    cli("preprocess", "ramp.nii", "-o", "ramp.zarr", "--steps", "none")
    pyramid = open_pyramid("ramp.zarr")
    assert [pyramid.level_for(um) for um in (0.5, 1.9, 2.1, 100)] == [0, 0, 1, 2]
    assert np.allclose(pyramid.bounds(), [[-139.5, -0.5, -0.5], [0.5, 69.5, 19.5]])
    monkeypatch.setattr("nanoatlas.formats.volumes.pyramid._MOST_VOXELS_READ", 500)
    picture = pyramid.section(1, [-0.5, 0.5, 0.5], [-2, 0, 0], [0, 2, 2], (12, 60))
    rows, columns = np.indices((10, 60))
    assert np.array_equal(picture[:10], 7 + 2 * columns + 26 * rows) and np.isnan(picture[10:]).all()
