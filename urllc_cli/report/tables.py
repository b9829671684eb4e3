"""The files of `--per-user` and `--trace`."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from urllc_cli.output.table_files import columns_as_csv
from urllc_cli.output.tables import RESULTS_VERSION
from urllc_env.evaluation.traffic_result import NetworkResult


def devices_csv(results: Sequence[NetworkResult]) -> str:
    """A row for each method, drop and device."""
    parts = [_framed(own, own.devices.columns()) for own in results if own.devices is not None]
    return columns_as_csv(parts)


def trace_csv(results: Sequence[NetworkResult], seed: int) -> str:
    """A row for each try of a lost packet, with what `replay` needs."""
    parts = [
        _framed(own, own.trace.columns(), seed=seed, warm_up=own.warm_up)
        for own in results
        if own.trace is not None
    ]
    return columns_as_csv(parts)


def _framed(
    result: NetworkResult, columns: Mapping[str, NDArray[Any]], **constants: Any
) -> dict[str, Any]:
    return {"method": result.method, **columns, **constants, "format_version": RESULTS_VERSION}
