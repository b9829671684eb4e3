"""A learner's weights and its optimizers' moments as named tensors, which need no pickle."""

from collections import defaultdict
from collections.abc import Mapping

from torch import Tensor, nn
from torch.optim import Optimizer

_WEIGHTS = "policy/"


def weight_tensors(module: nn.Module) -> dict[str, Tensor]:
    """Under "policy/NAME"."""
    return {_WEIGHTS + name: value for name, value in module.state_dict().items()}


def restore_weights(module: nn.Module, state: Mapping[str, Tensor]) -> None:
    own = {path: value for path, value in state.items() if path.startswith(_WEIGHTS)}
    module.load_state_dict({path.removeprefix(_WEIGHTS): value for path, value in own.items()})


def moment_tensors(
    owner: str, optimizer: Optimizer, parameters: Mapping[str, Tensor]
) -> dict[str, Tensor]:
    """Under "OWNER/PARAMETER/MOMENT"."""
    return {
        f"{owner}/{name}/{moment}": value
        for name, parameter in parameters.items()
        for moment, value in optimizer.state.get(parameter, {}).items()
    }


def restore_moments(
    owner: str, optimizer: Optimizer, parameters: Mapping[str, Tensor], state: Mapping[str, Tensor]
) -> None:
    """`parameters` are in the optimizer's own order."""
    places = {name: place for place, name in enumerate(parameters)}
    moments = defaultdict[int, dict[str, Tensor]](dict)
    for path, value in state.items():
        if path.startswith(f"{owner}/"):
            _, name, moment = path.split("/")
            moments[places[name]][moment] = value
    optimizer.load_state_dict(optimizer.state_dict() | {"state": dict(moments)})
