"""`urllc capacity`."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import tyro

from urllc_cli.commands.comparison import Comparison, is_joint
from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.inputs import guarding, named_inputs
from urllc_cli.experiments.network import OnNetwork
from urllc_cli.experiments.run_options import CapacityRunFlags, Workers
from urllc_cli.experiments.table import EXPERIMENTS
from urllc_cli.experiments.traffic import OverTime
from urllc_cli.flags import spelled
from urllc_cli.idle import warn_of_idle
from urllc_cli.methods.settings import MethodOptions
from urllc_cli.options import World
from urllc_cli.output.console import print_json, say
from urllc_cli.output.failures import require_none_failed
from urllc_cli.output.tables import Row
from urllc_cli.sweeps.capacity import results as load_results
from urllc_cli.sweeps.capacity.folder import CapacityFolder
from urllc_cli.sweeps.capacity.quantities import Load
from urllc_cli.sweeps.capacity.search import NeverWorkedError, Search
from urllc_cli.sweeps.capacity.sizing import results as size_results
from urllc_cli.sweeps.capacity.sizing.answer import answers_for
from urllc_cli.sweeps.capacity.sizing.setup import LADDERS, ladder_on, parse_limits
from urllc_cli.sweeps.plan import Version, settings_of, versions_of
from urllc_cli.values import given, parse_values
from urllc_env.arrays import as_floats
from urllc_env.names import require_known

Found = TypeVar("Found")
_USUAL_LOSSES = "1e-3,1e-4,1e-5"
_USUAL_TARGET = "1e-5"
_USUAL_FIRST_LOAD, _USUAL_LOAD_STEP = 0.45, 0.02
_SPEND_TIME = ("minutes", "precision")
"""A sizing's folder takes other values of these, since they only decide how far it gets."""


@dataclass(frozen=True, kw_only=True)
class Capacity:
    """Find the load or the devices that a scheduler carries, or the stations or bandwidth it needs.

    Each point is saved as it ends. Run the same command again to finish a search that was stopped.
    """

    over: Annotated[str, tyro.conf.arg(metavar="NAME")] = Load.name
    """What to find: the highest arrival_rate, or on a network the highest num_devices, the lowest
    num_stations or the lowest bandwidth. For those three, --minutes is the time for each method and
    loss, by default 10."""
    env: str | None = None
    """traffic or network. (default: traffic, or network where --over needs one)"""
    methods: str | None = None
    """As in urllc evaluate. (default: agent,max-weight,edf; network: agent,priced,edf, or
    priced alone over devices, stations or bandwidth)"""
    losses: str | None = None
    """The shares of packets missed, comma-separated. (default: --target, or else 1e-3,1e-4,1e-5
    over arrival_rate and 1e-5 over the others)"""
    between: Annotated[str | None, tyro.conf.arg(metavar="X,X")] = None
    """The least and the most devices, stations or hertz to try. (default: all that are possible,
    but at most 32 stations or twice the scenario's)"""
    first_load: float | None = None
    """Packets per slot and user, where a search over arrival_rate starts. (default: 0.45)"""
    load_step: float | None = None
    """From each load to the next. (default: 0.02)"""
    seed: int = 0
    """Picks the test episodes."""
    split: str | None = None
    """The part of --channels to use: train, validation, test or all. (default: test)"""
    json: bool = False
    """Print a line of JSON for each method and loss, in place of the tables."""
    out: Path = Path("results/capacity")
    """The folder for loads.csv, points.csv, capacity.png and the finished points."""
    run_flags: CapacityRunFlags = field(default_factory=CapacityRunFlags)
    where: Workers = field(default_factory=Workers)
    method_options: MethodOptions = field(default_factory=MethodOptions)
    world: World = field(default_factory=World)

    def run(self) -> None:
        self.where.check()
        over = self.over.replace("-", "_")
        require_known("--over", over, (Load.name, *LADDERS))
        is_load = over == Load.name
        for name in ("between",) if is_load else ("first_load", "load_step"):
            if getattr(self, name) is not None:
                raise ValueError(f"{spelled(name)} does not apply to --over {over}")
        folder = CapacityFolder(self.out)
        failed: list[Row] = []
        if is_load:
            self._find_loads(folder, failed)
        else:
            self._find_sizes(over, folder, failed)
        require_none_failed(failed)

    def _find_loads(self, folder: CapacityFolder, failed: list[Row]) -> None:
        losses = self._losses(_USUAL_LOSSES)
        quantity = self._load()
        with guarding([folder.path / name for name in folder.results]) as guard:
            base = _with_no_target(self._experiment(self.env or OverTime.env, "capacity_methods"))
            base = folder.with_agent_as_begun(base)
            guard.protect(named_inputs(base.options, base.methods))
            quantity.require_variable(base)
            versions = versions_of(base)
            settings = {**settings_of(base, versions), "points": [base.describe()]}
            guard.check()
        self._begin(base, folder, settings)
        curves = _for_each(
            lambda number, version: Search(base, quantity, folder, number, version).curve(losses),
            versions,
            folder,
            failed,
        )
        if not curves:
            return
        load_results.write_results(folder, quantity, curves, losses)
        if self.json:
            for row in load_results.as_rows(quantity, curves, losses):
                print_json(row)
        else:
            load_results.print_results(quantity, curves, losses)
        self._end(base, [row for curve in curves for row in curve.measured])

    def _find_sizes(self, over: str, folder: CapacityFolder, failed: list[Row]) -> None:
        losses = self._losses(_USUAL_TARGET)
        limits = parse_limits(self.between)
        if self.env not in (None, OnNetwork.env):
            raise ValueError(f"--over {over} needs --env network")
        with guarding([folder.path / name for name in folder.results]) as guard:
            experiment = self._experiment(OnNetwork.env, "sizing_methods")
            experiment = folder.with_agent_as_begun(experiment)
            guard.protect(named_inputs(experiment.options, experiment.methods))
            ladder = ladder_on(over, cast(OnNetwork, experiment), limits)
            base = ladder.base
            versions = versions_of(base)
            settings = {**settings_of(base, versions), "over": over, "points": [base.describe()]}
            guard.check()
        self._begin(base, folder, settings | dict.fromkeys(_SPEND_TIME))
        found = _for_each(
            lambda number, version: answers_for(ladder, losses, folder, number, version),
            versions,
            folder,
            failed,
        )
        if not (answers := [answer for of_method in found for answer in of_method]):
            return
        size_results.write_results(folder, ladder, answers)
        if self.json:
            for answer in answers:
                print_json(size_results.as_row(ladder, answer) | {"points": answer.points})
            for note in ladder.notes():
                say(note)
        else:
            size_results.print_results(ladder, answers)
        self._end(base, [answer.best_point for answer in answers])

    def _begin(self, base: Experiment, folder: CapacityFolder, settings: dict[str, Any]) -> None:
        warn_of_idle(base.idle(), given(self))
        if coverage := base.coverage():
            say(coverage)
        folder.claim(settings)

    def _end(self, base: Experiment, rows: Sequence[Row]) -> None:
        for remark in base.remarks(rows):
            say(remark)
        say(f"saved in {self.out}")

    def _losses(self, usual: str) -> list[float]:
        """From the highest to the lowest."""
        flag, text = "--losses", self.losses
        if text is None:
            target = given(self.run_flags).get("target")
            flag, text = "--target", usual if target is None else repr(target)
        losses = sorted(set(as_floats(flag, parse_values(text)).tolist()), reverse=True)
        if not 0 < losses[-1] <= losses[0] < 1:
            raise ValueError(f"{flag} must lie between 0 and 1, got {text}")
        return losses

    def _load(self) -> Load:
        quantity = Load(
            _USUAL_FIRST_LOAD if self.first_load is None else self.first_load,
            _USUAL_LOAD_STEP if self.load_step is None else self.load_step,
        )
        for name in given(self.world):
            if name in quantity.settings:
                raise ValueError(
                    f"{spelled(name)} is what this command finds; give {quantity.start_flag}"
                )
        return quantity

    def _experiment(self, env: str, usual_methods: str) -> Experiment:
        """`usual_methods` names the environment's attribute that holds the default."""
        over_time = {name: kind for name, kind in EXPERIMENTS.items() if issubclass(kind, OverTime)}
        require_known("env", env, over_time)
        kind = over_time[env]
        if usual_methods == "capacity_methods" and is_joint(given(self.world)):
            usual_methods = "methods_for_joint"
        experiment = Comparison(
            env=env,
            methods=getattr(kind, usual_methods) if self.methods is None else self.methods,
            seed=self.seed,
            split=self.split,
            run_flags=self.run_flags,
            method_options=self.method_options,
            world=self.world,
        ).experiment()
        run_options = replace(experiment.run_options, **asdict(self.where))
        instances = min(kind.first_episodes, run_options.max_episodes)
        return replace(experiment, instances=instances, run_options=run_options)


def _with_no_target(experiment: Experiment) -> Experiment:
    """A search over the load needs each point's loss. Near the target, no verdict would come."""
    options = experiment.run_options
    options = replace(options, target=None, user_target=options.user_target or options.target)
    return replace(experiment, run_options=options)


def _for_each(
    search: Callable[[int, Version], Found],
    versions: Sequence[Version],
    folder: CapacityFolder,
    failed: list[Row],
) -> list[Found]:
    """Each method's result. One that never worked adds its row to `failed` instead."""
    found = []
    with folder.resumable():
        for number, version in enumerate(versions):
            try:
                found.append(search(number, version))
            except NeverWorkedError as failure:
                failed.append(failure.row)
    return found
