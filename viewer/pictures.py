"""Draws the pictures of docs/viewer.md, and this folder's saved scene, from the demo's synthetic tissue.

python viewer/pictures.py nanoatlas-demo/demo.zarr
"""

import sys
from pathlib import Path

from PIL import Image

import nanoatlas

HERE = Path(__file__).parent
PICTURES = HERE.parent / "docs/pictures"
BALL = nanoatlas.Ball((-38_000, -12_000, 58_000), 80, "atlas")


def save(viewer: nanoatlas.Viewer, name: str, size: tuple[int, int], panel: bool = False) -> None:
    """Save a picture with a palette of 256 colours, which makes a much smaller file that looks nearly the same."""
    path = PICTURES / f"viewer-{name}.png"
    viewer.screenshot(path, size=size, panel=panel, overwrite=True)
    with Image.open(path) as picture:
        reduced = picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)
    reduced.save(path, optimize=True)


def main(path: str) -> None:
    store = nanoatlas.open(path)
    viewer = nanoatlas.view(store, BALL)
    save(viewer, "demo", (1400, 840))
    save(viewer.set(main="macro"), "macro", (1300, 780), panel=True)

    efferent = store.query(BALL).efferent
    strongest = efferent.loc[efferent["synapses"].idxmax()]
    viewer.set(main="nano", theme="light").select(strongest["pre"], strongest["post"])
    save(viewer, "route", (1300, 780), panel=True)
    viewer.save_scene(HERE / "route.json", overwrite=True)

    partners = store.partners(strongest["pre"]).query("direction == 'output'")
    targets = partners["partner"][partners["partner"] != strongest["pre"]]
    neurons = [strongest["pre"], *targets[:2]]
    save(nanoatlas.view(store, neurons=neurons), "neurons", (1300, 780), panel=True)


if __name__ == "__main__":
    main(sys.argv[1])
