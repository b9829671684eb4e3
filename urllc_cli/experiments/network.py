"""The network environment: many stations that interfere."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from baselines import NETWORK_METHODS
from baselines.network.rule import NetworkRule
from baselines.registry import PRICED_CONTROL
from baselines.tuning.files import TunedFile
from baselines.tuning.parameters import Parameter
from urllc_cli.experiments.band import Band
from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.traffic import OverTime
from urllc_cli.idle import Idle
from urllc_cli.methods.names import Method
from urllc_cli.output.frames import frame_remarks
from urllc_cli.output.tables import Row
from urllc_env.instances.checks import FLOOR_FIELDS, JOINT_FIELDS
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.settings import Frame, names_in
from urllc_env.network.source import NetworkSource, make_network
from urllc_env.network.state import refuse_under_joint

_LOSSES_TO_TELL = 3


class OnNetwork(OverTime):
    env = "network"
    summary = "many stations that interfere, by default in the scenario workshop"
    own_fields = (
        *OverTime.own_fields,
        *Band.own_fields,
        "num_stations",
        "station_spacing",
        "cooperation",
        "num_drops",
        "feedback_delay",
        *JOINT_FIELDS,
        *FLOOR_FIELDS,
        *names_in(Frame),
    )
    default_methods = "agent,priced,edf,proportional-fair,wmmse,link-adaptation"
    methods_for_estimates = default_methods
    methods_for_joint = "priced,edf"
    earlier_default_methods = ("agent,distilled,utility-plus,utility,link-adaptation,reuse",)
    capacity_methods = "agent,priced,edf"
    sizing_methods = "priced"
    """Of `urllc capacity` over devices, stations or bandwidth."""
    control_rule = "utility-plus"
    default_grid = ("arrival_rate=0.2,0.25,0.3,0.35,0.4",)
    yardsticks = ("priced", "utility")
    has_bound = False
    tuning_effort = (600, 12)
    first_episodes = 50

    def make_scenario(self, options: dict[str, Any]) -> Scenario:
        return self.episodes.scenario

    @cached_property
    def episodes(self) -> NetworkSource:  # type: ignore[override]
        return make_network(**self.options | ({"split": self.split} if self.has_file else {}))

    def describe(self) -> dict[str, Any]:
        frame = self.scenario.frame
        return super().describe() | ({} if frame is None else {"frame": frame.describe()})

    def controls(self) -> list[Method]:
        """An agent on `priced` has a control of its own."""
        agents = [self.schedulers[method.label] for method in self.methods if method.is_agent]
        on_priced = [getattr(agent, "builds_on_priced", False) for agent in agents]
        own = [Method.parse(PRICED_CONTROL)] if any(on_priced) else []
        return own if all(on_priced) else super().controls() + own

    def idle(self) -> Idle:
        idle = dict(super().idle())
        if all(m.is_agent or (m.is_ours and m.name in NETWORK_METHODS) for m in self.methods):
            why = "on these methods, whose packets are decoded by the information that they gather"
            idle |= dict.fromkeys(("error_prob", "error_prob_choices"), why)
        return idle

    def starting_rule(self, method: Method) -> Any:
        rule = super().starting_rule(method)
        return rule.under(self.scenario.cooperation) if isinstance(rule, NetworkRule) else rule

    def in_effect(self, rule: Any) -> dict[str, Parameter]:
        parameters, own = super().in_effect(rule), getattr(rule, "method", rule)
        if not isinstance(own, NetworkRule):
            return parameters
        if not own.joint_parameters:
            refuse_under_joint(self.scenario.cooperation, "this rule")
        return {name: parameters[name] for name in own.in_effect(self.scenario.cooperation)}

    def shipped_file(self, name: str) -> TunedFile | None:
        cooperates = self.scenario.cooperation == "beams"
        return TunedFile.shipped(f"{name}-beams" if cooperates else name)

    def remarks(self, rows: Sequence[Row]) -> list[str]:
        remarks = frame_remarks(rows)
        target = rows[0]["user_target"]
        packets = min(row["packets_per_user"] for row in rows)
        # A device's verdict rests on all episodes, and takes the place of the share of users.
        shows_share = self.run_options.user_target is not None and not all(
            row.get("device_verdicts") for row in rows
        )
        if shows_share and packets * target < _LOSSES_TO_TELL:
            remarks.append(
                f"a user has about {packets:.0f} packets in an episode, too few to tell a loss of "
                f"{target:g}, so the share of users who meet it flatters; raise --episode-length"
            )
        return remarks + Experiment.remarks(self, rows)
