"""Reading the user's own files.

`channels` takes a file through `formats`, `variables`, `axes` and `samples`, in that order.
Beside it, `inspection` describes a file and `qos` reads a table of requirements. They rest
on `text`, on `parts` for gains stored as two real numbers, and on `guesses` to say what is assumed.
"""

from urllc_env.files.channels import load_channels, read_channels
from urllc_env.files.guesses import GuessWarning
from urllc_env.files.inspection import Summary, summarise
from urllc_env.files.qos import load_qos
from urllc_env.files.text.decoding import read_text, read_toml

__all__ = [
    "GuessWarning",
    "Summary",
    "load_channels",
    "load_qos",
    "read_channels",
    "read_text",
    "read_toml",
    "summarise",
]
