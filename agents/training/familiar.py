"""The training range of a run, as its checkpoints record it."""

from dataclasses import asdict
from typing import Any

from agents.environments import environment
from agents.stations.training_range import NetworkRange
from agents.training.network_curriculum import NetworkCurriculum
from agents.training.setting import Setting
from agents.training.site_curriculum import SiteCurriculum
from agents.training_range import TrainingRange
from urllc_env.instances.sources import ProblemSource

_DROPS = 32
_DROPS_IN_HALL = 4  # which are slow to draw


def familiar_range(env: str, setting: Setting, source: ProblemSource) -> dict[str, Any]:
    """Entries for "training" in `agent.json`. `source` is the setting's."""
    if environment(env).has_stations:
        return {"familiar": None, "familiar_networks": asdict(network_range(setting, source))}
    return {"familiar": TrainingRange.from_source(source)._asdict()}


def network_range(setting: Setting, source: ProblemSource) -> NetworkRange:
    if isinstance(source, NetworkCurriculum | SiteCurriculum):
        return NetworkRange.of(source.samples(), drops=1)
    network = setting.network("train")
    return NetworkRange.of([network], _DROPS_IN_HALL if network.scenario.hall else _DROPS)
