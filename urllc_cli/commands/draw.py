"""`urllc draw`."""

from dataclasses import dataclass, field
from pathlib import Path

from urllc_cli.experiments.inputs import named_inputs
from urllc_cli.options import OfScenario
from urllc_cli.output.console import progress_bars, say
from urllc_cli.values import given
from urllc_env import make_scenario
from urllc_env.instances.drawing import draw_to_file
from urllc_env.names import counted, require_known
from urllc_env.network.drawing import draw_network_to_file
from urllc_env.storage import require_writable


@dataclass(frozen=True, kw_only=True)
class Draw:
    """Save a scenario's channels, with their axes, budget and origin.

    solve, evaluate and train read the file with no further flag. With --split all, evaluate gives
    what it gives on the scenario itself.
    """

    out: Path
    """The .npz file."""
    instances: int = 200
    """How many problems, or drops of a network. A hall's network has only --num-drops."""
    seed: int = 0
    """Picks the set."""
    stream: str = "test"
    """The scenario's test, validation or train problems. Draw from train to train on the file."""
    world: OfScenario = field(default_factory=OfScenario)

    def run(self) -> None:
        require_known("--out format", self.out.suffix.lower(), (".npz",))
        if "channels" in (options := given(self.world)):
            raise ValueError("draw takes a scenario; --channels are already drawn")
        require_writable(self.out, inputs=named_inputs(options))
        scenario = make_scenario(**options)
        if scenario.num_devices is not None:
            raise ValueError(
                "a drawn file has equal stations, so it cannot hold num_devices; give "
                "--num-devices none with --num-users"
            )
        draw = draw_network_to_file if scenario.num_stations else draw_to_file
        count = self.instances
        if scenario.kept_drops is not None:
            count = min(count, len(scenario.kept_drops))
        with progress_bars() as progress:
            draw(
                self.out,
                scenario,
                count,
                seed=self.seed,
                stream=self.stream,
                track=lambda drops: progress.track(drops, description="drawing"),
            )
        say(f"saved {counted(count, 'instance')} of {scenario.name} in {self.out}")
