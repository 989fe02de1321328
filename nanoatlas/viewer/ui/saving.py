"""Pictures, animations, scenes and lists, as files."""

from pathlib import Path

import pyarrow as pa
from PIL import Image

from nanoatlas.core.errors import UsageError
from nanoatlas.core.output import PathLike, staged
from nanoatlas.formats.tables.writer import write_table
from nanoatlas.viewer.render.camera import Size
from nanoatlas.viewer.render.renderer import MAX_PIXELS
from nanoatlas.viewer.render.screen import Screen
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.ui import painted
from nanoatlas.viewer.ui.panel import panel

PICTURES = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF"}
SMALLEST = (320, 240)


def check_picture(path: PathLike, size: Size, suffixes: tuple[str, ...] = tuple(PICTURES)) -> None:
    if Path(path).suffix.lower() not in suffixes:
        raise UsageError(f"cannot tell the format of {path}; end its name in {' or '.join(suffixes)}")
    if not all(least <= side <= MAX_PIXELS for least, side in zip(SMALLEST, size, strict=True)):
        raise UsageError(f"a picture's size is from {SMALLEST[0]}x{SMALLEST[1]} to {MAX_PIXELS}x{MAX_PIXELS}")


def picture(screen: Screen, size: Size, with_panel: bool = False) -> Image.Image:
    """Drawn finer than asked, then reduced. Past 1,000 pixels high, text and lines grow with the picture."""
    grown = max(min(size[1] / 1000, size[0] / 1200), 1)
    width, height, scale = round(size[0] / grown), round(size[1] / grown), max(2, -int(-grown // 1))
    image = screen.frame((max(width - painted.WIDTH * with_panel, SMALLEST[0]), height), scale, with_panel)
    if with_panel:
        image = beside(image, painted.paint(painted.lay_out(panel(screen.model)), screen.model.theme, height, scale))
    return image.reduce(2) if image.size == (2 * size[0], 2 * size[1]) else image.resize(size, Image.Resampling.LANCZOS)


def beside(left: Image.Image, right: Image.Image) -> Image.Image:
    both = Image.new("RGB", (left.width + right.width, left.height))
    both.paste(left)
    both.paste(right, (left.width, 0))
    return both


def save_picture(screen: Screen, path: PathLike, size: Size, with_panel: bool = False, overwrite: bool = False) -> None:
    check_picture(path, size)
    with staged(path, overwrite) as draft:
        picture(screen, size, with_panel).save(draft, PICTURES[draft.suffix.lower()], quality=95, compress_level=3)


def save_turntable(screen: Screen, path: PathLike, size: Size, frames: int = 48, overwrite: bool = False) -> None:
    check_picture(path, size, (".gif",))
    if not 2 <= frames <= 720:
        raise UsageError("a turntable has from 2 to 720 frames")
    state = screen.model.state
    camera, images = getattr(state, state.main), list[Image.Image]()
    with staged(path, overwrite) as draft:
        try:
            for step in range(frames):
                setattr(state, state.main, camera.turned(360 * step / frames, 0))
                # One palette for all, or the legend would flicker.
                image = picture(screen, size)
                images.append(
                    image.quantize(
                        palette=images[0] if images else None,
                        method=Image.Quantize.FASTOCTREE,
                        dither=Image.Dither.NONE,
                    )
                )
        finally:
            setattr(state, state.main, camera)
        images[0].save(draft, "GIF", save_all=True, append_images=images[1:], duration=max(6000 // frames, 20), loop=0)


def save_scene(model: Model, path: PathLike, overwrite: bool = False) -> None:
    with staged(path, overwrite) as draft:
        draft.write_text(model.state.to_json(), encoding="utf-8")


def save_list(model: Model, path: PathLike) -> None:
    """The chosen list, in full, as `export` and `query` give it."""
    name, result = model.state.listed, model.store.query(model.state.svoi, of=model.state.of)
    if name in ("neurons", "synapses", "circuits"):
        result.export(name, path)
        return
    if name == "somata":
        table = result.table("neurons")
        table = table[table["neuron_id"].isin(result.somata)]
    else:
        table = getattr(result, name)
    write_table([pa.Table.from_pandas(table, preserve_index=False)], path)
