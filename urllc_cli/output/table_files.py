"""Results as CSV, Markdown, LaTeX or JSON lines.

Users choose the names of methods and scenarios. No format may read them as anything but text.
"""

import csv
import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from urllc_cli.output.console import printable
from urllc_cli.output.tables import Cells, Row
from urllc_env.names import require_known
from urllc_env.storage import write_text

_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def require_table_path(path: Path, *others: str) -> None:
    """`others` are further suffixes that the command takes."""
    require_known("table format", path.suffix.lower(), (".csv", ".md", ".tex", ".jsonl", *others))


def write_table(path: Path, rows: Sequence[Row], cells: Cells) -> None:
    keys = ("format_version", "scenario", "traffic", "seed", "test_set_version", "versions")
    record = json.dumps({key: rows[0][key] for key in keys if key in rows[0]})
    formats = {
        ".csv": lambda: as_csv(rows),
        ".md": lambda: _as_markdown(cells, record),
        ".tex": lambda: _as_latex(cells, record),
        ".jsonl": lambda: "".join(json.dumps(row) + "\n" for row in rows),
    }
    write_text(path, formats[path.suffix.lower()]())


def as_csv(rows: Sequence[Row]) -> str:
    """Nested values become JSON. Text that a spreadsheet would run gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _csv_cell(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def columns_as_csv(parts: Sequence[Mapping[str, Any]]) -> str:
    """As `as_csv`, from `parts` that have the same columns. NaN becomes an empty cell.

    A column is an array, or one value for all the rows of its part.
    """
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(parts[0])
    for part in parts:
        arrays = np.broadcast_arrays(*part.values())
        columns = [map(_csv_cell, array.tolist()) for array in arrays]
        writer.writerows(zip(*columns, strict=True))
    return text.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, dict | list | tuple):
        return json.dumps(value)
    if isinstance(value, float) and math.isnan(value):
        return None
    runs = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if runs else value


def _as_markdown(cells: Cells, record: str) -> str:
    def escape(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&~$#]", r"\\\g<0>", printable(text))

    def line(row: list[str]) -> str:
        return "| " + " | ".join(map(escape, row)) + " |"

    rule = "|---|" + "---:|" * (len(cells.header) - 1)
    table = "\n".join([line(cells.header), rule, *map(line, cells.rows)])
    comment = "<!-- " + record.replace("--", "-\\u002d") + " -->"
    paragraphs = ["Results for " + escape(cells.title), table, *map(escape, cells.notes), comment]
    return "\n\n".join(paragraphs) + "\n"


def _as_latex(cells: Cells, record: str) -> str:
    def escape(text: str) -> str:
        return "".join(_LATEX.get(char, char) for char in printable(text)).replace("--", "-{}-")

    def line(row: list[str]) -> str:
        return " & ".join(map(escape, row)) + r" \\"

    def across(note: str) -> str:
        return rf"\multicolumn{{{len(cells.header)}}}{{l}}{{{escape(note)}}} \\"

    return "\n".join(
        [
            f"% {printable(cells.title)}",
            f"% {record}",
            r"\begin{tabular}{l" + "r" * (len(cells.header) - 1) + "}",
            r"\hline",
            line(cells.header),
            r"\hline",
            *map(line, cells.rows),
            r"\hline",
            *map(across, cells.notes),
            r"\end{tabular}",
            "",
        ]
    )
