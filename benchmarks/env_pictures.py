"""The pictures on the environments' pages, as `render` draws them: `FOLDER`."""

import sys
from pathlib import Path
from typing import Any

import gymnasium as gym
from PIL import Image

import baselines


def _started(name: str, **options: Any) -> Any:
    env = gym.make(f"URLLC-{name}", render_mode="rgb_array", **options).unwrapped
    env.reset(seed=0)
    return env


def main(folder: Path) -> None:
    sequential, band = _started("Sequential-v0"), _started("Band-v0")
    traffic = _started("Traffic-v1", arrival_rate=0.55)
    for _ in range(2):
        sequential.step(sequential.action_masks().argmax())
    for block in baselines.make("lookahead", env="band")(band.problem).blocks:
        band.step(block.mask)
    rule = baselines.make("max-weight", env="traffic")
    for _ in range(30):
        traffic.step(rule.select(traffic.traffic_state())[0])
    for name, env in {"sequential": sequential, "band-slot": band, "traffic-slot": traffic}.items():
        Image.fromarray(env.render()).save(folder / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
