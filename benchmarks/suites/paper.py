"""The paper's 2-D, LP and transport figures, drawn again."""

import numpy as np

import gpusaddle as gs
from gpusaddle import plots

from ..problems.smooth import paper_2d, paper_lp
from ..problems.transport import circle

LIMIT = None


def canvas(rows, columns):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.2 * columns, 3.4 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def fixed_eta():
    figure, axes = canvas(2, 3)
    for eta, (top, bottom) in zip((0.05, 0.5, 5), axes.T, strict=True):
        result = gs.solve(paper_2d(), gs.Implicit(eta=eta), max_steps=1500)
        plots.trajectory(result, paper_2d(), top).set_title(f"η = {eta}: {result.status}")
        plots.convergence(result, bottom).set_xscale("log")
    return figure


def quasi_newton():
    figure, axes = canvas(2, 2)
    for update, (top, bottom) in zip(("paper", "secant"), axes.T, strict=True):
        result = gs.solve(paper_2d(), gs.QuasiNewton(update=update))
        plots.trajectory(result, paper_2d(), top).set_title(
            f"update={update!r}: {result.steps} steps"
        )
        plots.eta(result, bottom)
    return figure


def linear_program():
    figure, (left, middle, right) = canvas(1, 3)
    lp, points = paper_lp(0), []
    result = gs.solve(
        lp, "implicit", presolve=False, callback=lambda record: points.append(record.best())
    )
    for name, colour in (("x", "C0"), ("y", "C3")):
        values = np.sqrt([getattr(point, name) for point in (*points[1:], result)])
        lines = left.plot(
            range(1, result.steps + 1),
            values[:, np.argsort(values[-1])[-10:]],
            colour,
            linewidth=0.8,
        )
        lines[0].set_label(f"√{name.upper()}")
    left.set(xlabel="step", title="The ten largest entries of the best point")
    left.legend()
    plots.eta(result, middle)
    plots.bracket(result, right).set_ylim(0, 2 * result.objective)
    return figure


def transport():
    rng, locals_ = np.random.default_rng(0), []
    x, y = rng.standard_normal((400, 2)), 2 * circle(rng, 400)
    T = gs.transport.fit(
        x, y, callback=lambda sweep, result: locals_.append(result) if sweep == 1 else None
    )
    figure, (*clouds, right) = canvas(1, 3)
    for ax, points, title in zip(clouds, (x, T(x)), ("x", "T(x)"), strict=True):
        ax.plot(*y.T, "C0x", *points.T, "C3+", markersize=4)
        ax.set(
            title=f"{title} in red, and the target",
            aspect="equal",
            xlim=(-3.5, 3.5),
            ylim=(-3.5, 3.5),
        )
    plots.bracket(locals_[-1], right).set_title("The first sweep's last local problem")
    return figure


def rows(options):
    every = {draw.__name__: draw for draw in (fixed_eta, quasi_newton, linear_program, transport)}
    for name, draw in options.problems(every).items():
        draw().savefig(path := options.output / f"{name}.png", dpi=80)
        yield {"problem": name, "file": str(path)}


def table(rows):
    return "\n".join(f"- {row['file']}" for row in rows)
