"""The six stages of a network's slot. Each is a small object, and a keyword takes your own.

- `arrivals` takes a `TrafficStage`, which decides who gets a packet.
- `fading` takes a `FadingStage`, which gives the true channels.
- `csi` takes a `CSIStage`, which gives what the stations know of them.
- `precoder` takes a `PrecoderStage`, which designs the beams for an action.
- `link` takes a `LinkStage`, which decides which packets get through.
- `feedback` takes a `FeedbackStage`, which decides when the stations hear of it.

A stage serves N episodes side by side, and each simulation works on a deep copy of yours. One that
remembers anything needs two more methods, which `StageWithMemory` describes.
"""

from urllc_env.network.mac.harq import Tries
from urllc_env.network.mac.knowledge import Report
from urllc_env.network.phy.channels import Channels
from urllc_env.network.phy.estimates import Estimates
from urllc_env.network.stages.csi import CSIStage
from urllc_env.network.stages.fading import FadingStage
from urllc_env.network.stages.feedback import FeedbackStage
from urllc_env.network.stages.link import LinkStage
from urllc_env.network.stages.own import StageWithMemory
from urllc_env.network.stages.precoder import Known, PrecoderStage
from urllc_env.network.stages.slot import Shape, Slot
from urllc_env.network.stages.traffic import TrafficStage

__all__ = [
    "CSIStage",
    "Channels",
    "Estimates",
    "FadingStage",
    "FeedbackStage",
    "Known",
    "LinkStage",
    "PrecoderStage",
    "Report",
    "Shape",
    "Slot",
    "StageWithMemory",
    "TrafficStage",
    "Tries",
]
