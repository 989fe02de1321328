"""FSL's XML description of an atlas: the names of its labels, and the images that it comes with."""

import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from nanoatlas.core.errors import InputError, Report
from nanoatlas.formats.atlases.name_entries import Entry, label_value
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import head_text, read_text
from nanoatlas.formats.io.xml_json import elements, root_tag
from nanoatlas.macro.structures import Structure


@dataclass(frozen=True)
class FslImages:
    """The images of an atlas, without their suffix and finest first. A summary is the 3D form of a 4D image."""

    full: list[Path]
    summaries: list[Path]


def is_fsl_description(path: Path) -> bool:
    return root_tag(head_text(Source.of(path))) == "atlas"


def fsl_entries(source: Source) -> list[Entry]:
    root = _parse(source)
    # A probabilistic atlas counts the maps of its 4D image from 0, and its summary image counts them from 1.
    kind = (root.findtext("header/type") or "label").strip().lower()
    shift = 1 if kind.startswith(("probab", "statistic")) else 0
    entries = []
    for label in root.iterfind("data/label"):
        value = label_value(label.get("index", label.findtext("index")), source.name) + shift
        name = (label.findtext("name") or label.text or "").strip()
        entries.append(Entry(Structure(value, name or f"label {value}")))
    return entries


def fsl_images(path: Path) -> FslImages:
    root = _parse(Source.of(path))

    def listed(tag: str) -> list[Path]:
        names = [(image.text or "").strip().lstrip("/") for image in root.iterfind(f"header/images/{tag}")]
        return sorted((path.parent / name for name in names if name), key=_voxel_mm)

    return FslImages(listed("imagefile"), listed("summaryimagefile"))


def best_image(path: Path, overlap: bool) -> Path:
    """Return the finest image that exists: a summary if possible, or a full one if structures may overlap."""
    images = fsl_images(path)
    preferred = images.full + images.summaries if overlap else images.summaries + images.full
    for image in preferred:
        for suffix in (".nii.gz", ".nii", ""):
            file = Path(f"{image}{suffix}")
            if file.is_file():
                return file
    remedy = f"put {preferred[0]}.nii.gz in place" if preferred else "give the volume, and this file as its names"
    raise InputError("names no image that exists", remedy, path, code="missing")


def _voxel_mm(image: Path) -> float:
    stated = re.search(r"(\d+(\.\d+)?)mm", image.name)
    return float(stated[1]) if stated else 0


def _parse(source: Source) -> ElementTree.Element:
    for _ in elements(source, Report(source.name)):  # this refuses damage, entities and deep nesting
        pass
    # Text that is not UTF-8 is nearly always what FSL declares, Latin-1, so it needs no warning.
    text = read_text(source, Report(source.name)).decode().lstrip()
    try:
        return ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"the XML is damaged: {error}", "copy it again", source.name, code="syntax") from error
