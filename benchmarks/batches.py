"""Batches beside loops of highspy and PIQP, and a layer beside other layers. Building is timed."""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from harness import CORES, isolated, print_header, print_row


def games(count=10_000):
    return np.random.default_rng(0).standard_normal((count, 10, 10))


def programs(count=2000, n=40, m=20):
    """min ½xᵀQx + cᵀx with Gx ≤ h; every member has its own of each."""
    rng = np.random.default_rng(0)
    F, G = rng.standard_normal((count, n, n)), rng.standard_normal((count, m, n))
    return (
        F @ F.mT / n + 0.1 * np.eye(n),
        rng.standard_normal((count, n)),
        G,
        rng.random((count, m)),
    )


def template(Q, c, G, h):
    import gpusaddle as gs

    return gs.QuadraticProgram(Q[0], c[0], G[0], None, h[0], None)


def on_every_core(loop, *arrays):
    with ThreadPoolExecutor(CORES) as pool:
        return np.concatenate(list(pool.map(loop, *(np.array_split(a, CORES) for a in arrays))))


def our_games(A):
    import gpusaddle as gs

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
    import gpusaddle as gs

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


def through(layer):
    """The gradient in c of the sum of x, with every argument's gradient asked for."""

    def run(*arrays):
        import torch

        tensors = [torch.tensor(a, requires_grad=True) for a in arrays]
        layer(*tensors).sum().backward()
        return tensors[1].grad.numpy()

    return run


def our_layer(Q, c, G, h):
    from gpusaddle.interfaces.torch import solve

    problem = template(*(t.detach().numpy() for t in (Q, c, G, h)))
    return solve(problem, Q=Q, c=c, A=G, row_upper=h)[0]


def qpth_layer(Q, c, G, h):
    from qpth.qp import QPFunction

    return QPFunction(verbose=-1)(Q, c, G, h, h.new_empty(0), h.new_empty(0))


def proxsuite_layer(Q, c, G, h):
    from proxsuite.torch.qplayer import QPFunction

    nothing = h.new_empty(0)
    return QPFunction(omp_parallel=True)(Q, c, nothing, nothing, G, h.detach() - 1e20, h)[0]


def moreau_layer(Q, c, G, h):
    import moreau
    import torch
    from moreau.torch import Solver

    count, m, n = G.shape
    patterns = ((n * torch.arange(k + 1), torch.arange(n).repeat(k)) for k in (n, m))
    cones = moreau.Cones(num_nonneg_cones=m)
    solver = Solver(
        n, m, *next(patterns), *next(patterns), cones, moreau.Settings(batch_size=count)
    )
    return solver.solve(Q.reshape(count, -1), G.reshape(count, -1), c, h).x


def cvxpy_layer(Q, c, G, h):
    import cvxpy as cp
    import torch
    from cvxpylayers.torch import CvxpyLayer

    x, given = cp.Variable(c.shape[1]), [cp.Parameter(t.shape[1:]) for t in (Q, c, G, h)]
    objective = cp.Minimize(cp.sum_squares(given[0] @ x) / 2 + given[1] @ x)
    layer = CvxpyLayer(cp.Problem(objective, [given[2] @ x <= given[3]]), given, [x])
    return layer(torch.linalg.cholesky(Q).mT, c, G, h, solver_args={"eps": 1e-8})[0]


LAYERS = {"gpusaddle": our_layer, "qpth": qpth_layer, "proxsuite": proxsuite_layer}
LAYERS |= {"Moreau": moreau_layer, "cvxpylayers": cvxpy_layer}
CONTESTS = {
    "10,000 games of 10 × 10": (
        lambda: [games()],
        {"gpusaddle": our_games, "highspy": highs_games},
    ),
    "2,000 QPs of 40 variables": (programs, {"gpusaddle": our_programs, "PIQP": piqp_programs}),
    "500 of those, forward and backward": (
        lambda: programs(500),
        {name: through(layer) for name, layer in LAYERS.items()},
    ),
}


def measure(started, contest, solver):
    make, solvers = CONTESTS[contest]
    arrays = make()
    solvers[solver](*(a[:8] for a in arrays))  # imports, and whatever else happens only once
    started()
    start = time.perf_counter()
    return {"answer": solvers[solver](*arrays), "seconds": time.perf_counter() - start}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=30.0, help="seconds for each run")
    limit = parser.parse_args().limit
    print_header("Problems", "Solver", "Seconds", "Over ours", "Median difference from our answer")
    for contest, (_, solvers) in CONTESTS.items():
        runs = {solver: isolated(measure, contest, solver, limit=limit) for solver in solvers}
        ours = runs["gpusaddle"]
        for solver, run in runs.items():
            if not run or "absent" in run:
                print_row(contest, solver, "absent" if run else "failed, or over the limit", "", "")
                continue
            difference = np.median(abs(run["answer"] - ours["answer"]))
            ratio = run["seconds"] / ours["seconds"]
            print_row(contest, solver, f"{run['seconds']:.3f}", f"{ratio:.1f}", f"{difference:.0e}")


if __name__ == "__main__":
    main()
