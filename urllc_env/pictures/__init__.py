"""One slot as a picture or as text. Matplotlib loads only when a picture is drawn."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from urllc_env.arrays import as_positive
from urllc_env.names import require_known
from urllc_env.pictures.scene import AnyScene
from urllc_env.pictures.text import as_text
from urllc_env.storage import atomic_file

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 2}


def require_render_mode(mode: str | None) -> None:
    if mode is not None:
        require_known("render_mode", mode, RENDER_METADATA["render_modes"])


def render(scene: AnyScene, mode: str) -> Any:
    if mode == "ansi":
        return as_text(scene)
    from urllc_env.pictures.figure import as_pixels

    return as_pixels(scene)


def save_animation(frames: Iterable[Any], path: str | PathLike[str], fps: float = 2) -> None:
    """Save what `render()` gave in the mode "rgb_array" as a .gif file."""
    from PIL import Image

    require_known("animation format", Path(path).suffix.lower(), (".gif",))
    milliseconds, images = 1e3 / float(as_positive("fps", fps)), list(frames)
    if not images or not all(np.ndim(image) == 3 for image in images):
        raise ValueError("an animation needs frames from render() with render_mode='rgb_array'")
    first, *others = map(Image.fromarray, images)
    with atomic_file(Path(path)) as file:
        first.save(file, "GIF", save_all=True, append_images=others, duration=milliseconds, loop=0)
