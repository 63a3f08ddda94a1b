"""Many small problems at once: our batch, and loops of other solvers."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import gpusaddle as gs

from ..harness.process import CORES


def template(Q, c, G, h):
    return gs.QuadraticProgram(Q[0], c[0], G[0], None, h[0], None)


def on_every_core(loop, *arrays):
    with ThreadPoolExecutor(CORES) as pool:
        return np.concatenate(list(pool.map(loop, *(np.array_split(a, CORES) for a in arrays))))


def our_games(A):
    result = gs.solve(gs.Batch(gs.MatrixGame(A[0]), A=A))
    assert (result.status == "optimal").all()
    return result.objective


def highs_games(A):
    import highspy

    def loop(A):
        solver, model, (m, n), values = highspy.Highs(), highspy.HighsLp(), A.shape[1:], []
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("presolve", "off")
        model.num_row_, model.num_col_, model.col_cost_ = m, n, -np.ones(n)
        model.col_lower_, model.col_upper_ = np.zeros(n), np.full(n, np.inf)
        model.row_lower_, model.row_upper_ = np.full(m, -np.inf), np.ones(m)
        model.a_matrix_.start_, model.a_matrix_.index_ = (
            m * np.arange(n + 1),
            np.tile(np.arange(m), n),
        )
        for payoffs in A:
            model.a_matrix_.value_ = (payoffs.T - (least := payoffs.min() - 1)).ravel()
            solver.passModel(model)
            solver.run()
            values.append(least - 1 / solver.getObjectiveValue())
        return values

    return on_every_core(loop, A)


def our_programs(Q, c, G, h):
    result = gs.solve(gs.Batch(template(Q, c, G, h), Q=Q, c=c, A=G, row_upper=h))
    assert (result.status == "optimal").all()
    return result.x


def piqp_programs(*arrays):
    import piqp

    def loop(*arrays):
        found = []
        for Q, c, G, h in zip(*arrays, strict=True):
            solver = piqp.DenseSolver()
            solver.setup(np.asfortranarray(Q), c, None, None, np.asfortranarray(G), None, h)
            solver.solve()
            found.append(solver.result.x.copy())
        return found

    return on_every_core(loop, *arrays)


GAMES = {"gpusaddle": our_games, "highspy": highs_games}
PROGRAMS = {"gpusaddle": our_programs, "PIQP": piqp_programs}
