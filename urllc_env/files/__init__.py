"""Reading the user's own files: channels, per-user QoS tables and text."""

from urllc_env.files.channels import load_channels, read_channels
from urllc_env.files.qos import load_qos
from urllc_env.files.summary import Summary, summarise
from urllc_env.files.text import read_text

__all__ = ["Summary", "load_channels", "load_qos", "read_channels", "read_text", "summarise"]
