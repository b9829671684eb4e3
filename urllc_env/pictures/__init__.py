"""One slot as a picture or as text. Matplotlib loads only when a picture is drawn."""

from typing import Any

from urllc_env.names import require_known
from urllc_env.pictures.scene import BandScene, Scene
from urllc_env.pictures.text import as_text

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 2}


def require_render_mode(mode: str | None) -> None:
    if mode is not None:
        require_known("render_mode", mode, RENDER_METADATA["render_modes"])


def render(scene: Scene | BandScene, mode: str) -> Any:
    if mode == "ansi":
        return as_text(scene)
    from urllc_env.pictures.figure import as_pixels

    return as_pixels(scene)
