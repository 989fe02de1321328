import pytest

from nanoatlas.core.errors import UsageError
from nanoatlas.core.units import lengths, parse_units, stated_scale, unit_nm

MICRO = "\N{MICRO SIGN}"
MU = "\N{GREEK SMALL LETTER MU}"
WORDS = {
    1000: ["um", f"{MICRO}m", f"{MU}m", "\\u00B5m", "Microns", "micrometres", "MICROMETER", f"Â{MICRO}m"],
    1: ["nm", "nanometer", "Nanometres"],
    0.1: ["angstrom", "Angstroms", "\N{ANGSTROM SIGN}", "Å", "Ångström"],
    10**6: ["mm", "millimeters"],
    None: ["pixel", "voxels", "ms", "s", "in", "a", ""],
}
STATEMENTS = {
    "microns": (1000, 1000, 1000),
    "8 nanometer": (8, 8, 8),
    "0.008 micrometer": (8, 8, 8),
    "[ 4  4 40] nanometer": (4, 4, 40),
    "[ 4.  4. 40.] nanometer": (4, 4, 40),
    "4x4x40nm": (4, 4, 40),
    "4 nm \N{MULTIPLICATION SIGN} 4 nm \N{MULTIPLICATION SIGN} 0.04 um": (4, 4, 40),
    "(4.3, 4.3, 45) nm/voxel": (4.3, 4.3, 45),
    "<Quantity([ 4  4 40], 'nanometer')>": (4, 4, 40),
    ("4 nm", "4 nm", "40 nm"): (4, 4, 40),
    ("um", "um", "mm"): (1000, 1000, 10**6),
    "1 dimensionless": None,
    "8": None,
    "4 4 nm": None,
    "0 nm": None,
    "-8 nm": None,
    "1e999 nm": None,
    "nm or um": None,
    None: None,
}


@pytest.mark.parametrize("nanometres", WORDS)
def test_units_in_every_spelling(nanometres):
    assert {unit_nm(word) for word in WORDS[nanometres]} == {nanometres}


@pytest.mark.parametrize("statement", STATEMENTS, ids=str)
def test_voxel_sizes_as_files_state_them(statement):
    assert stated_scale(statement) == STATEMENTS[statement]


def test_the_flag_takes_the_same_forms_and_bare_micrometres():
    assert [parse_units(text) for text in ("4,4,40nm", "4x4x40 nm", "0.004,0.004,0.04")] == [(4, 4, 40)] * 3
    assert lengths("5 angstrom") == [0.0005]
    for text in ("furlong", "4,4nm", "0nm", "8 pixels"):
        with pytest.raises(UsageError):
            parse_units(text)
