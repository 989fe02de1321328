"""Draws this guide's pictures, and its saved scene, from the demo's synthetic tissue.

python viewer/pictures.py nanoatlas-demo/demo.zarr
"""

import sys
from pathlib import Path

from PIL import Image

import nanoatlas

HERE = Path(__file__).parent


def save(name: str, size: tuple[int, int], panel: bool = False) -> None:
    viewer.screenshot(path := HERE / name, size=size, panel=panel, overwrite=True)
    Image.open(path).point(lambda level: level | 3).save(path)  # six bits a colour: a smaller file that looks the same


store = nanoatlas.open(sys.argv[1])
viewer = nanoatlas.view(store, nanoatlas.Ball((-38_000, -12_000, 58_000), 80, "atlas"))
save("demo.png", (1500, 900))
viewer.set(main="macro")
save("macro.png", (1300, 780), panel=True)

efferent = store.query(viewer.svoi).efferent
strongest = efferent.loc[efferent["synapses"].idxmax()]
viewer.set(main="nano", theme="light").select(strongest["pre"], strongest["post"])
save("route.png", (1300, 780), panel=True)
viewer.save_scene(HERE / "route.json", overwrite=True)
