"""Transform files, against where SimpleITK puts the same points."""

import warnings

import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
from support import build_from

from nanoatlas import Ball, InputError, InputWarning, Neuron, Soma
from nanoatlas.formats.atlases.reader import read_macro
from nanoatlas.formats.atlases.transforms import read_transform
from nanoatlas.formats.volumes.reader import open_volume

LPS = np.array([-1, -1, 1])
VALUES = np.arange(1, 211, dtype=np.uint8).reshape(5, 6, 7)
STEPS = np.diag([2.0, 3, 4])
PLACED = nibabel.affines.from_matvec(STEPS, [10, 20, 30])
ELSEWHERE = nibabel.affines.from_matvec(STEPS, [16, 8, 50])


def nrrd_with(fields):
    def save(stem):
        nrrd.write(f"{stem}.nrrd", VALUES, dict(fields))
        return f"{stem}.nrrd"

    return save


def nifti_with(sform_code, qform_code, unit="mm"):
    def save(stem):
        image = nibabel.Nifti1Image(VALUES, None)
        image.header.set_sform(ELSEWHERE, sform_code)
        image.header.set_qform(PLACED, qform_code)
        image.header.set_xyzt_units(unit)
        nibabel.save(image, f"{stem}.nii")
        return f"{stem}.nii"

    return save


GRID = {"space directions": STEPS, "space origin": [10, 20, 30]}
MICRONS = {"space units": ["microns"] * 3}
HEADERS = {  # how to save a volume, and the millimetres in one of ITK's units for it
    "lps": (nrrd_with(GRID | {"space": "left-posterior-superior"}), 1),
    "ras in microns": (nrrd_with(GRID | MICRONS | {"space": "RAS"}), 0.001),
    "no space": (nrrd_with(GRID | {"space dimension": 3, "space units": ["mm"] * 3}), 1),
    "no space, in microns": (nrrd_with(GRID | MICRONS | {"space dimension": 3}), 0.001),
    "axis mins": (nrrd_with({"spacings": [2, 3, 4], "axis mins": [9, 18, 28], "units": ["mm"] * 3}), 1),
    "scanner sform": (nifti_with(1, 1), 1),
    "aligned sform": (nifti_with(2, 1), 1),
    "mni sform": (nifti_with(4, 2), 1),
    "sform alone": (nifti_with(4, 0), 1),
    "no orientation": (nifti_with(0, 0), 1),
    "nifti in microns": (nifti_with(0, 1, "micron"), 1),
}


@pytest.mark.parametrize("fixed_kind", HEADERS)
@pytest.mark.parametrize("moving_kind", ["like the atlas", "lps", "no space", "ras in microns"])
def test_a_transform_between_two_files_lands_where_itk_says(tmp_path, fixed_kind, moving_kind):
    """Neurons are in the moving file's world. Each must land in the atlas voxel that ITK maps to its position."""
    save_fixed, fixed_mm = HEADERS[fixed_kind]
    save_moving, moving_mm = HEADERS.get(moving_kind, HEADERS[fixed_kind])
    fixed_path, moving_path = save_fixed(tmp_path / "fixed"), save_moving(tmp_path / "moving")
    fixed, moving = sitk.ReadImage(fixed_path), sitk.ReadImage(moving_path)
    center, target = (np.array(image.TransformIndexToPhysicalPoint((2, 3, 3))) for image in (fixed, moving))
    if fixed_kind == "nifti in microns" and moving_kind != "like the atlas":
        target = target / 1000  # a specimen of the atlas's size
    transform = sitk.Similarity3DTransform(1.1 * fixed_mm / moving_mm, (0, 0, 1), 0.2, (target - center).tolist())
    transform.SetCenter(center.tolist())
    sitk.WriteTransform(transform, tmp_path / "found.tfm")

    indices = np.argwhere(VALUES).tolist()
    in_moving = [transform.TransformPoint(fixed.TransformIndexToPhysicalPoint(index)) for index in indices]
    voxels = np.array([moving.TransformPhysicalPointToContinuousIndex(point) for point in in_moving])
    specimen_nm = open_volume(moving_path).world(voxels[:, ::-1]) * 1000
    macro = read_macro(fixed_path, transform=tmp_path / "found.tfm").fitted_to(specimen_nm)
    found = [macro.regions.structures[row].value if row >= 0 else 0 for row in macro.regions_at(specimen_nm)]
    assert found == VALUES.ravel().tolist()


def test_only_a_conflict_between_qform_and_sform_is_warned_of(tmp_path):
    with pytest.warns(InputWarning, match=r"qform and sform differ by up to 12.0 voxels, and the qform is used"):
        open_volume(nifti_with(2, 1)(tmp_path / "a"))
    image = nibabel.Nifti1Image(VALUES, PLACED)
    image.set_qform(PLACED, 1)
    nibabel.save(image, tmp_path / "b.nii")
    with warnings.catch_warnings(action="error"):
        open_volume(tmp_path / "b.nii")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_matrix_and_offset_of_old_ants(tmp_path, encoding):
    text = "#Insight Transform File V1.0\n#Transform 0\nTransform: MatrixOffsetTransformBase_double_3_3\n"
    text += "Parameters: 0.9 0.1 0 0 1.2 0 0 0 1 7 -2 3\nFixedParameters: 1 5 -6\n"
    (tmp_path / "plain.txt").write_text(text)
    (tmp_path / "Affine.txt").write_text(text, encoding, newline="\r\n")
    specimen = np.array(sitk.ReadTransform(tmp_path / "plain.txt").TransformPoint((-12, 18, 8))) * LPS
    assert np.allclose(read_transform(tmp_path / "Affine.txt").forward(specimen * 1e6) / 1e6, [12, -18, 8])


@pytest.mark.parametrize(
    "text",
    [
        "0,002\t0\t0\t0\n0\t0,002\t0\t-3\n0\t0\t0,002\t1,5\n",
        "sep=;\n0,002;0;0;0\n0;2,0E-03;0;-3\n0;0;0,002;1,5\n0;0;0;1\n",
        '"0,002",0,0,0\n0,"0,002",0,-3\n0,0,"0,002","1,5"\n',
        "My matrix of 3 rows\n\n0.002,0,0,0\n0,0.002,0,\N{MINUS SIGN}3\n0,0,0.002,1.5\n,,,\n",
        '{"matrix": [[0.002, 0, 0, 0], [0, 0.002, 0, -3], [0, 0, 0.002, 1.5], [0, 0, 0, 1]]}',
    ],
    ids=["tabs", "semicolons", "quoted", "title", "json"],
)
def test_a_matrix_as_spreadsheets_and_people_write_it(tmp_path, text):
    (tmp_path / "m.txt").write_text(text, "utf-8")
    assert np.allclose(read_transform(tmp_path / "m.txt").forward(np.array([1e6, 1e6, 1e6])), [2e6, -1e6, 3.5e6])


def test_a_matrix_with_both_decimal_signs_is_refused(tmp_path):
    (tmp_path / "m.txt").write_text("0.001 0 0 0\n0 0.001 0 0\n0 0 0.001 1,500\n")
    with pytest.raises(InputError, match="1,500"):
        read_transform(tmp_path / "m.txt")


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


def test_a_list_of_transforms_that_is_no_composite_gets_a_warning(tmp_path):
    step = "Transform: TranslationTransform_double_3_3\nParameters: 1 2 3\nFixedParameters:\n"
    (tmp_path / "two.tfm").write_text(f"#Insight Transform File V1.0\n#Transform 0\n{step}#Transform 1\n{step}")
    with pytest.warns(InputWarning, match="lists 2 transforms"):
        read_transform(tmp_path / "two.tfm")
