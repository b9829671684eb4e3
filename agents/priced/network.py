"""The agent's weights: a linear map before `priced`, and a graph neural network after it.

Messages stay inside a station, and any size fits. The neural network is written once, for a dict of
NumPy's arrays when deciding, and of torch's tensors when training.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import nn

from agents.priced.beam_features import NUM_BEAM_FEATURES, Beams
from agents.priced.products import times
from agents.priced.user_features import NUM_LEADING_FEATURES, NUM_USER_FEATURES, Users
from baselines.network.priced.rule import Priced
from baselines.network.priced.timings import FIRST_RULES
from baselines.tuning.parameters import values_of
from urllc_env.network.normals import Singles

OFFSETS = {
    "cost": 0.3,
    "need": 0.06,
    "weight": 0.35,
    "steepness": 0.12,
    "nominal power": 0.25,
    "keeping": 0.25,
    "wariness": 0.25,
    "steps": 0.3,
}
"""What the linear map sets for each user, each with a change that matters about as much as the
others'. The first six are logarithms of factors on these quantities of `priced`. The next moves the
forecast towards the reports' mean over slots and blocks, and the last scales the neural
network's steps."""
OFFSET_UNITS = np.array(list(OFFSETS.values()), np.float32)
Weights = Mapping[str, Any]


class PricedNetwork(nn.Module):
    """Untrained, its outputs are 0, and the agent is `priced` with the parameters of `rules`.

    It stores those too, so that new defaults leave trained agents as they are.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.width = width
        self.offsets = nn.ParameterList(
            torch.zeros(NUM_LEADING_FEATURES, len(OFFSETS)) for _ in FIRST_RULES
        )
        """The linear map for each kind of timing, in the `OFFSET_UNITS`."""
        hidden = {
            "user_input": NUM_USER_FEATURES,
            "user_own": width,
            "user_from_station": width,
            "beam_input": NUM_BEAM_FEATURES,
            "beam_from_user": width,
            "beam_own": width,
            "beam_from_block": width,
            "beam_from_pieces": width,
        }
        zeros = {
            "biases": (3, width),
            "step_from_hidden": (width,),
            "step_from_beam": (NUM_BEAM_FEATURES,),
            "step_from_user": (NUM_USER_FEATURES,),
        }
        for name, inputs in hidden.items():
            self.register_parameter(name, nn.Parameter(torch.randn(inputs, width) / inputs**0.5))
        for name, shape in zeros.items():
            self.register_parameter(name, nn.Parameter(torch.zeros(shape)))
        values = [values_of(rule) for rule in FIRST_RULES]
        for name in values[0]:
            by_timing = torch.tensor([own[name] for own in values], dtype=torch.float64)
            self.register_buffer(name, by_timing)

    def arrays(self) -> dict[str, Singles]:
        """A copy of the weights."""
        return {name: each.detach().cpu().numpy().copy() for name, each in self.named_parameters()}

    def rules(self) -> list[Priced]:
        """One for each kind of timing."""
        values: dict[str, Any] = {name: each.tolist() for name, each in self.named_buffers()}
        return [
            Priced(**{name: each[timing] for name, each in values.items()})
            for timing in range(len(FIRST_RULES))
        ]


def power_steps(weights: Weights, users: Users, beams: Beams) -> Any:
    """(P,) each beam's step in log power.

    A user hears from its station's others, and a beam from its user, from the other beams in its
    block, and from its user's other beams.
    """
    biases = weights["biases"]

    def message(name: str, groups: Any, values: Any) -> Any:
        return groups.spread(times(groups.means(values), weights[name]))

    user = _rectified(times(users.features, weights["user_input"]))
    from_station = message("user_from_station", users.stations, user)
    user = _rectified(times(user, weights["user_own"]) + from_station + biases[0])

    from_user = beams.users.spread(times(user, weights["beam_from_user"]))
    beam = _rectified(times(beams.features, weights["beam_input"]) + from_user + biases[1])
    from_block = message("beam_from_block", beams.blocks, beam)
    from_pieces = message("beam_from_pieces", beams.users, beam)
    beam = _rectified(times(beam, weights["beam_own"]) + from_block + from_pieces + biases[2])

    from_hidden = times(beam, weights["step_from_hidden"])
    from_beam = times(beams.features, weights["step_from_beam"])
    from_user = beams.users.spread(times(users.features, weights["step_from_user"]))
    return from_hidden + from_beam + from_user


def _rectified(values: Any) -> Any:
    return values.clip(min=0)
