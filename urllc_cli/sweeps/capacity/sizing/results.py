"""A search's answers, as tables, sentences, files and a plot."""

from collections.abc import Sequence
from pathlib import Path

from urllc_cli.output.console import print_table, printable
from urllc_cli.output.figures import rate, rate_interval, short_rate
from urllc_cli.output.table_files import as_csv
from urllc_cli.output.tables import RESULTS_VERSION, Row, estimate_in
from urllc_cli.sweeps.capacity.folder import CapacityFolder
from urllc_cli.sweeps.capacity.sizing.answer import Answer
from urllc_cli.sweeps.capacity.sizing.ladders import Ladder
from urllc_env.evaluation.traffic_result import SPLITTING
from urllc_env.evaluation.verdicts import MEETS, MISSES, UNDECIDED
from urllc_env.files.survey.record import listed
from urllc_env.storage import write_text

_MOST_STATIONS_IN_A_CELL = 6


def as_row(ladder: Ladder, answer: Answer) -> Row:
    """For loads.csv and JSON."""
    is_met = answer.meets is not None
    return {
        "method": answer.method,
        "loss": answer.loss,
        "over": ladder.name,
        "meets": answer.meets,
        "misses": answer.misses,
        "is_settled": not answer.unsettled,
        "estimate": answer.estimate,
        "low95": answer.low95,
        "high95": answer.high95,
        "stations": answer.best_point.get("stations") if is_met else None,
        "preventing_devices": answer.preventing_devices,
        "format_version": RESULTS_VERSION,
    }


def write_results(folder: CapacityFolder, ladder: Ladder, answers: Sequence[Answer]) -> None:
    loads_file, points_file, picture = (folder.path / name for name in folder.results)
    write_text(loads_file, as_csv([as_row(ladder, answer) for answer in answers]))
    write_text(points_file, as_csv([row for answer in answers for row in answer.points]))
    _plot(picture, ladder, answers)


def _plot(path: Path, ladder: Ladder, answers: Sequence[Answer]) -> None:
    from urllc_cli.output import plots

    points = [row for answer in answers for row in answer.points]
    losses = {answer.loss for answer in answers}
    figure, (axes,) = plots.new_figure()
    plots.draw_sweep(axes, points, [ladder.name, *["target"] * (len(losses) > 1)], losses)
    plots.add_legend(figure)
    plots.save_figure(figure, path)


def print_results(ladder: Ladder, answers: Sequence[Answer]) -> None:
    for answer in answers:
        cells = [_point_cells(ladder, row) for row in answer.points]
        title = f"{answer.method} against a loss of {short_rate(answer.loss)}, with 95 % intervals"
        rows = [list(each.values()) for each in cells]
        print_table(title, list(cells[0]), rows, [*_sentences(ladder, answer), ""])
    print_table(
        f"{ladder.goal}" + ("" if ladder.heading in ladder.goal else f", in {ladder.heading}"),
        ["method", "loss", "shown to meet", "shown to miss", "estimate by the fit"],
        [_answer_cells(ladder, answer) for answer in answers],
        ladder.notes(),
    )


def _point_cells(ladder: Ladder, row: Row) -> dict[str, str]:
    cells = {
        ladder.heading: ladder.cell(row[ladder.name]),
        "loss": rate_interval(estimate_in(row, "miss_rate")),
        "packets": f"{row['packets']:,}",
        "verdict": row["verdict"],
    }
    options = ladder.base.run_options
    if options.estimator == SPLITTING:
        cells["by"] = row["estimator"] + ", doubtful" * row["doubtful"]
    if options.user_target is not None and row["device_verdicts"] is not None:
        counts = (len(row["device_verdicts"][each]) for each in (MEETS, MISSES, UNDECIDED))
        cells["devices meet / miss / undecided"] = " / ".join(map(str, counts))
    elif options.user_target is not None:
        within = f"% of devices within {short_rate(options.user_target)}"
        cells[within] = f"{100 * row['users_meeting_target']:.1f}"
    if "stations" in row:
        cells["pick"] = listed(row["stations"], _MOST_STATIONS_IN_A_CELL)
    return cells


def _answer_cells(ladder: Ladder, answer: Answer) -> list[str]:
    def cell(value: float | None, absent: str = "-") -> str:
        return absent if value is None else ladder.cell(value)

    estimate = cell(answer.estimate)
    if answer.estimate is not None:
        estimate += f" [{cell(answer.low95, '?')}, {cell(answer.high95, '?')}]"
    shown = [cell(answer.meets), cell(answer.misses)]
    return [answer.method, short_rate(answer.loss), *shown, estimate]


def _sentences(ladder: Ladder, answer: Answer) -> list[str]:
    loss = short_rate(answer.loss)
    whole_range = _span(ladder, sorted(ladder.values))
    if answer.meets is not None:
        lines = [f"Shown: {answer.method} meets {loss} with {ladder.written(answer.meets)}."]
        if picked := answer.best_point.get("stations"):
            lines.append(f"Keep these stations: {printable(', '.join(picked))}.")
        if answer.meets == ladder.values[-1]:
            lines.append(f"That is the end of the range, {whole_range}.")
        elif not answer.unsettled:
            better = "more" if ladder.more_is_harder else "less"
            lines.append(f"With {better}, it was shown to miss.")
    elif answer.is_impossible:
        lines = [f"Nothing from {whole_range} meets {loss} under {answer.method}."]
    else:
        lines = [f"Nothing was shown to meet {loss} under {answer.method}."]
    if answer.preventing_devices:
        nearest = ladder.written(answer.best_point[ladder.name])
        lines.append(f"It comes nearest with {nearest}, where these devices lose most:")
        lines += map(_device_in_words, answer.preventing_devices)
    if answer.unsettled:
        advice = "More --minutes" if answer.is_out_of_time else "A smaller --precision"
        lines.append(
            f"Not settled: {_span(ladder, answer.unsettled)}. {advice} lets the same command go on."
        )
    if answer.estimate is not None:
        lines.append(f"Estimated, and not shown: {ladder.written(answer.estimate)}.")
    if answer.easier_misses:
        lines.append(
            f"The loss is not monotone: it misses with {_span(ladder, answer.easier_misses)}."
        )
    return lines


def _device_in_words(device: Row) -> str:
    name = printable(device["device"])
    if device["episodes"] == 1:
        name += f" in drop {device['drop']}"
    if device["x"] is not None and device["y"] is not None:
        name += f" at ({device['x']:.1f}, {device['y']:.1f})"
    return f"- {name} loses {rate(device['miss_rate'])}, mostly by the cause {device['cause']}."


def _span(ladder: Ladder, values: Sequence[float]) -> str:
    """Of rising `values`, such as "3 to 7 stations" or "2, 5 stations"."""
    between = sum(values[0] <= value <= values[-1] for value in ladder.values)
    last = ladder.written(values[-1])
    if between == len(values) > 2:
        return f"{ladder.cell(values[0])} to {last}"
    return " and ".join(filter(None, [", ".join(map(ladder.cell, values[:-1])), last]))
