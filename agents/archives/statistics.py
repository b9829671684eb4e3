"""The file that `VecNormalize.save` writes, read without running any of it.

`VecNormalize.load` would run pickled code from a file that the user never named.
"""

import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.archives.layout import keyed
from urllc_env.arrays import Floats, Observation

_MOST_BYTES = 64 << 20  # replay buffers are .pkl files too


@dataclass(frozen=True, kw_only=True)
class Statistics:
    moments: dict[str, tuple[Floats, Floats]]
    """The mean and variance of each normalised entry. Empty where only rewards were."""
    clip: float
    epsilon: float
    count: float
    """Observations seen."""
    last_raw: Observation

    def normalised(self, observation: Observation) -> Observation:
        scaled = {
            key: (observation[key] - mean) / np.sqrt(variance + self.epsilon)
            for key, (mean, variance) in self.moments.items()
        }
        clipped = {k: v.clip(-self.clip, self.clip).astype(np.float32) for k, v in scaled.items()}
        return observation | clipped

    def has_sizes(self, sizes: dict[str, int], frames: int = 1) -> bool:
        return all(
            mean.shape == (sizes.get(key, 0) * frames,) for key, (mean, _) in self.moments.items()
        )


def read_statistics(path: Path) -> Statistics | None:
    """None if `path` is no saved `VecNormalize`."""
    try:
        if not path.is_file() or path.stat().st_size > _MOST_BYTES:
            return None
        with path.open("rb") as file:
            saved = _Reader(file).load()
        if type(saved).__name__ != "VecNormalize":
            return None
        state = saved.state
        running = keyed(state["obs_rms"]) if state["norm_obs"] else {}
        return Statistics(
            moments={
                key: (_array(part.state["mean"]), _array(part.state["var"]))
                for key, part in running.items()
            },
            clip=float(state["clip_obs"]),
            epsilon=float(state["epsilon"]),
            count=max((float(part.state["count"]) for part in running.values()), default=0.0),
            last_raw={key: _array(value) for key, value in keyed(state["old_obs"]).items()},
        )
    except Exception:  # any other pickle, or none, may lie beside an archive
        return None


class _Inert:
    """Stands in for every class and function of a pickle, and keeps what it is given."""

    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Reader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type:
        return dict if name == "OrderedDict" else type(name, (_Inert,), {})


def _array(pickled: _Inert) -> NDArray[Any]:
    if pickled.state is None:  # protocol 5
        data, dtype, shape, order = pickled.arguments[:4]
    else:
        _, shape, dtype, fortran, data = pickled.state
        order = "F" if fortran else "C"
    kind = np.dtype({"f4": np.float32, "f8": np.float64}[dtype.arguments[0]])
    return np.frombuffer(data, kind.newbyteorder(dtype.state[1])).reshape(shape, order=order)
