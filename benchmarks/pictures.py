"""The README's two pictures."""

from .harness.race import OURS
from .harness.tables import grouped

COLOURS = (
    "#000000",
    "#0072b2",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#e69f00",
)  # for the colour-blind too
MARKERS = "os^Dv*"


def _canvas(title, across, up):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.6, 4.0), dpi=110, layout="constrained")
    axes = figure.subplots()
    axes.set(title=title, xlabel=across, ylabel=up, xscale="log")
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _style(k, solver):
    return {"color": COLOURS[k % len(COLOURS)], "linewidth": 2.4 if solver == OURS else 1.4}


def solved_against_time(rows):
    count, limit = len(grouped(rows, "problem")), rows[0]["limit"]
    title = f"{count} LPs from applications, to 1e-8, on CPU cores"
    figure, axes = _canvas(title, "seconds for each LP", "LPs solved")
    first = min(row["seconds"] for row in rows if row["solved"]) / 1.5
    for k, (solver, own) in enumerate(grouped(rows, "solver").items()):
        times = sorted(row["seconds"] for row in own if row["solved"])
        counts = [*range(len(times) + 1), len(times)]
        label = f"{solver} ({len(times)})"
        axes.step([first, *times, limit], counts, where="post", label=label, **_style(k, solver))
    axes.set(xlim=(first, limit), ylim=(0, count))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.legend(loc="upper left")
    return figure


def time_against_size(rows):
    title = f"The stochastic LP {rows[0]['problem'].split(',')[0]}, to 1e-8, on CPU cores"
    figure, axes = _canvas(title, "nonzeros, in millions", "seconds")
    for k, (solver, own) in enumerate(grouped(rows, "solver").items()):
        points = [(row["nonzeros"] / 1e6, row["seconds"]) for row in own if row["solved"]]
        style = _style(k, solver) | {"marker": MARKERS[k % len(MARKERS)], "markersize": 5}
        axes.plot([x for x, _ in points], [y for _, y in points], label=solver, **style)
    limit = min(row["limit"] for row in rows)
    axes.axhline(limit, color="grey", linestyle=":", label="the peers' limit")
    axes.set_yscale("log")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.legend(loc="lower right")
    return figure
