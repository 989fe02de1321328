"""The axes of MouseLight's neurons, which its files state in a note.

MouseLight has published in two annotation spaces. In version 2.5, z runs from front to back; in version 3, x does, as
in Allen's own volumes. Positions are always read as they are written, so a disagreement gets a warning.
"""

import re

from nanoatlas.core.errors import warn
from nanoatlas.core.neuron import Neuron

# Each is the value of --atlas-axes that fits such neurons to Allen's volumes.
CCF_AXES = "xyz"
LEGACY_AXES = "zyx"

_FRONT_TO_BACK = re.compile(r"Axes>.*?\b([XZ]): ?Anterior-Posterior", re.IGNORECASE)
_VERSION = re.compile(r"annotation ?space(?: version)?:\s*(?:CCFv)?([23])", re.IGNORECASE)
_PUBLISHER = "mouselight.janelia.org"
_SPACE_NAMES = {CCF_AXES: "3, in which x runs from front to back", LEGACY_AXES: "2.5, in which z does"}


def stated_axes(neuron: Neuron) -> str | None:
    """Return CCF_AXES or LEGACY_AXES for a neuron whose notes say that it is in one of MouseLight's spaces."""
    notes = "\n".join(neuron.notes)
    lower_case = notes.lower()
    if "annotation" in lower_case:
        direction = _FRONT_TO_BACK.search(notes)
        if direction:
            return CCF_AXES if direction[1].upper() == "X" else LEGACY_AXES
        version = _VERSION.search(notes)
        if version:
            return CCF_AXES if version[1] == "3" else LEGACY_AXES
    if _PUBLISHER in lower_case:  # its files named no space while there was only one
        return LEGACY_AXES
    return None


def check_axes(example_files: dict[str, str], atlas_axes: str | None) -> None:
    """Warn if neurons disagree on their axes with one another or with the atlas.

    Args:
        example_files: A file for each of the axes that were stated.
        atlas_axes: The value of --atlas-axes, if the neurons meet the atlas without a transform.
    """
    if len(example_files) > 1:
        warn(
            f"the neurons have different axes: {example_files[CCF_AXES]} is in MouseLight's annotation space "
            f"{_SPACE_NAMES[CCF_AXES]}, and {example_files[LEGACY_AXES]} in {_SPACE_NAMES[LEGACY_AXES]}; "
            "download all of them in one space"
        )
        return
    given = (atlas_axes or "").lower().replace(",", "")
    for axes, file in example_files.items():
        if given in (CCF_AXES, LEGACY_AXES) and given != axes:
            warn(
                f"{file}: by its annotation space, its {axes[0]} runs from front to back, so the axes {given} swap x "
                f"and z; with Allen's volumes, give --atlas-axes {axes}"
            )
