"""A dense game and OpenSpiel's trees, beside HiGHS, discounted CFR and predictive CFR+."""

from functools import partial

import gpusaddle as gs

from ..harness.process import isolated
from ..harness.tables import beside_peers
from ..peers.cfr import cfr
from ..peers.lp import highs
from ..problems import games

LIMIT, DENSE = 5.0, 1000
SHARES = 1e-3, 1e-6  # of the payoffs' range


def ours(started, game, limit, **goal):
    started()
    result = gs.solve(game, time_limit=limit, **goal)
    return {"solved": result.status == "optimal", "seconds": result.seconds}


def by_cfr(started, game, limit, exploitability, predictive):
    started()
    return cfr(game, game.A, exploitability, limit, predictive)


def by_highs(started, game, limit, tol, method):
    lp = games.as_lp(game)
    started()
    answer = highs(lp, tol, limit, method)
    return {"solved": answer.finished and answer.seconds <= limit, "seconds": answer.seconds}


def _dense(name):
    peers = {f"HiGHS {m}": partial(by_highs, method=m) for m in ("simplex", "ipx", "hipo")}
    yield f"{name}, to 1e-8", games.dense(DENSE), {"tol": 1e-8}, peers


def _tree(name):
    game, reach = games.tree(name)
    peers = {
        "DCFR": partial(by_cfr, predictive=False),
        "predictive CFR+": partial(by_cfr, predictive=True),
    }
    for share in SHARES:
        yield (
            f"{name}, to {share:.0e}".replace("e-0", "e-"),
            game,
            {"exploitability": share * reach},
            peers,
        )


def rows(options):
    every = {f"dense, {DENSE:,} × {DENSE:,}": _dense} | dict.fromkeys(games.OPENSPIEL, _tree)
    for name, contests in options.problems(every).items():
        for title, game, goal, peers in contests(name):
            for solver, run in ({"gpusaddle": ours} | peers).items():
                found = isolated(partial(run, **goal), game, options.limit, limit=2 * options.limit)
                yield {"problem": title, "solver": solver, "limit": options.limit} | found


def table(rows):
    return beside_peers(rows, "Game; seconds")
