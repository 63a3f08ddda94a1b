"""Poker endgames to 0.1% of the pot: beside discounted CFR, and at two sizes."""

import tracemalloc

import gpusaddle as gs

from ..harness.process import isolated, settle, timed
from ..harness.tables import by_solver, duration, figure, markdown
from ..peers.cfr import cfr
from ..problems.endgames import builders

LIMIT, SHARE, TRACED_ROUNDS = 600.0, 1e-3, 16
EXPLICIT, SIZES = ("river-few-bets", "river"), ("river-tenth", "river-million")


def _solve(game, A, **options):
    """From the matrices, so that recognising the trees counts too."""
    return gs.solve(gs.SequenceGame(A, game.E, game.e, game.F, game.f), **options)


def _ours(started, game, A, goal, limit):
    settle()
    started()
    result, seconds = timed(lambda: _solve(game, A, exploitability=goal, time_limit=limit))
    found = {"solved": result.status == "optimal", "seconds": seconds, "products": 2 * result.steps}
    if hasattr(A, "matvec"):
        found["products"], found["in_operator"] = A.products, 2 * A.seconds / A.products
        found["round"] = result.phases["steps"] / result.steps
        tracemalloc.start()  # the resident size would hide what the parent's heap has to spare
        _solve(game, A, exploitability=goal, max_steps=TRACED_ROUNDS)
        found["memory"] = tracemalloc.get_traced_memory()[1]
    return found


def _dcfr(started, game, A, goal, limit):
    settle()
    started()
    return cfr(game, A, goal, limit, predictive=False)


def rows(options):
    for name, build in options.problems(builders(options.data)).items():
        game, operator, pot = build()
        forms = {"operator": operator}
        if name in EXPLICIT:
            forms["matrix"] = operator.explicit()
        solvers = {"gpusaddle": _ours} | ({} if name in SIZES else {"DCFR": _dcfr})
        for form, A in forms.items():
            title = "{}, {:,} × {:,}, {}".format(name, *game.shape, form)
            facts = {"problem": title, "name": name, "limit": options.limit}
            for solver, run in solvers.items():
                found = isolated(run, game, A, SHARE * pot, options.limit, limit=2 * options.limit)
                yield facts | {"solver": solver} | found


def _effort(row):
    return duration(row) + (f" ({row['products']:,})" if row.get("solved") else "")


def _costs(row):
    outside = f"{1 - row['in_operator'] / row['round']:.0%}"
    return row["name"], figure(1e3 * row["round"]), outside, figure(row["memory"] / 1e6)


def table(rows):
    race = by_solver(rows, "Endgame; seconds (products)", _effort)
    heads = "As an operator", "A round, ms", "Of that, outside the operator", "Memory, MB"
    return f"{race}\n\n{markdown(heads, [_costs(row) for row in rows if 'memory' in row])}"
