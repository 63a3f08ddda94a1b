"""Markdown tables from rows."""

import numpy as np


def geometric_mean(values, shift=0.0):
    return float(np.exp(np.mean(np.log(np.asarray(list(values)) + shift))) - shift)


def grouped(rows, *keys):
    """Lists of rows by their values of these keys, in order of first appearance."""
    groups = {}
    for row in rows:
        values = tuple(row[key] for key in keys)
        groups.setdefault(values if len(keys) > 1 else values[0], []).append(row)
    return groups


def markdown(heads, lines):
    def line(cells):
        return f"| {' | '.join(map(str, cells))} |"

    heads = list(heads)
    return "\n".join([line(heads), "|" + "---|" * len(heads), *map(line, lines)])


def figure(value):
    """With two or three digits, which is all that noisy cores can give."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 1 else f"{value:#.2g}"


def bold(text, lost):
    return f"**{text}**" if lost else str(text)


def duration(row, unit=1.0):
    if "absent" in row:
        return "not installed"
    if row.get("solved"):
        return figure(row["seconds"] / unit)
    if "failure" in row:
        return "failed"
    if row.get("stopped") == "memory":
        return "out of memory"
    if "error" in row and row["seconds"] <= row["limit"]:
        return "inexact"
    limit = row["limit"] / unit
    return f"> {limit:.3g}" if limit < 1e3 else f"> {figure(limit)}"


def lost(rows, measure="seconds"):
    """Whether a peer did better than the first row, which is ours."""
    ours, *peers = rows
    best = min((row[measure] for row in peers if row.get("solved")), default=np.inf)
    return best < (ours[measure] if ours.get("solved") else np.inf)


def by_solver(rows, head="Problem", cell=duration):
    """A line for each problem, and a column for each solver."""
    solvers, lines = list(grouped(rows, "solver")), []
    for problem, own in grouped(rows, "problem").items():
        cells = {row["solver"]: cell(row) for row in own}
        cells[own[0]["solver"]] = bold(cell(own[0]), lost(own))
        lines.append([problem, *(cells.get(solver, "") for solver in solvers)])
    return markdown([head, *solvers], lines)


def beside_peers(rows, head="Problem", unit=1.0):
    """The same, where each problem has peers of its own."""
    lines = []
    for problem, own in grouped(rows, "problem").items():
        peers = "; ".join(f"{row['solver']} {duration(row, unit)}" for row in own[1:])
        lines.append([problem, bold(duration(own[0], unit), lost(own)), peers])
    return markdown([head, "gpusaddle", "Peers"], lines)
