"""The loads that a search found, as a table, files and a plot."""

from collections.abc import Sequence

from urllc_cli.output.console import print_table
from urllc_cli.output.figures import short_rate
from urllc_cli.output.table_files import as_csv
from urllc_cli.output.tables import RESULTS_VERSION, Row
from urllc_cli.sweeps.capacity.folder import CapacityFolder
from urllc_cli.sweeps.capacity.quantities import Quantity
from urllc_cli.sweeps.capacity.search import Curve
from urllc_env.evaluation.capacity import load_at
from urllc_env.storage import write_text


def as_rows(quantity: Quantity, curves: Sequence[Curve], losses: Sequence[float]) -> list[Row]:
    """For loads.csv and JSON."""
    return [
        {
            "method": curve.measured[0]["method"],
            "loss": loss,
            **load_at(curve.enclosing, loss, quantity.name),
            "format_version": RESULTS_VERSION,
        }
        for curve in curves
        for loss in losses
    ]


def write_results(
    folder: CapacityFolder, quantity: Quantity, curves: Sequence[Curve], losses: Sequence[float]
) -> None:
    from urllc_cli.output import plots

    loads_file, points_file, picture = (folder.path / name for name in folder.results)
    points = [row for curve in curves for row in curve.measured]
    write_text(loads_file, as_csv(as_rows(quantity, curves, losses)))
    write_text(points_file, as_csv(points))
    figure, (axes,) = plots.new_figure()
    plots.draw_sweep(axes, points, [quantity.name], losses)
    plots.add_legend(figure)
    plots.save_figure(figure, picture)


def print_results(quantity: Quantity, curves: Sequence[Curve], losses: Sequence[float]) -> None:
    header = ["method", *(f"loss {short_rate(loss)}" for loss in losses)]
    rows = [
        [curve.measured[0]["method"], *(_cell(quantity, curve, loss) for loss in losses)]
        for curve in curves
    ]
    print_table(f"{quantity.title}, with 95 % intervals", header, rows)


def _cell(quantity: Quantity, curve: Curve, loss: float) -> str:
    found = load_at(curve.enclosing, loss, quantity.name)
    if found["load"] is not None:
        load, low, high = ("?" if x is None else quantity.written(x) for x in found.values())
        return f"{load} [{low}, {high}]"
    hardest = curve.measured[0]
    # With no interval and no loss, nothing is known.
    if (hardest["high95"] or hardest["miss_rate"] or 1) <= loss:
        return f"still met at {quantity.written(hardest[quantity.name])}"
    return "outside these points"
