"""Each LP solver behind one signature: (lp, tol, limit) -> Answer.

Only the solve is timed, not the copying of the model into the solver. Every solver gets all cores.
"""

import time
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import gpusaddle as gs

from ..harness.process import CORES


class Answer(NamedTuple):
    finished: bool
    seconds: float
    x: np.ndarray
    y: np.ndarray
    steps: int | None = None
    phases: dict | None = None
    verdict: str = "optimal"
    ray: np.ndarray | None = None  # which proves "infeasible" or "unbounded"


def ours(lp, tol, limit, **options):
    start = time.perf_counter()
    result = gs.solve(lp, tol=tol, time_limit=limit, threads=CORES, **options)
    seconds = time.perf_counter() - start
    y = result.y if result.z is None else np.append(result.y, result.z)
    found = result.x, y, result.steps, result.phases, result.status, result.ray
    return Answer(result.status.conclusive, seconds, *found)


def highs_model(lp):
    import highspy

    A, model = sp.csc_array(lp.A), highspy.HighsLp()
    model.num_row_, model.num_col_ = lp.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = lp.c, lp.lower, lp.upper
    model.row_lower_, model.row_upper_, model.offset_ = lp.row_lower, lp.row_upper, lp.offset
    model.sense_ = highspy.ObjSense.kMaximize if lp.maximize else highspy.ObjSense.kMinimize
    matrix = model.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = A.indptr, A.indices, A.data
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.passModel(model)
    return solver


def highs(lp, tol, limit, method):
    import highspy

    solver = highs_model(lp)
    options = {"solver": method, "time_limit": float(limit), "threads": CORES}
    if method != "simplex":
        options |= {"run_crossover": "off", "kkt_tolerance": tol}
    for name, value in options.items():
        if solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ImportError(f"this HiGHS refuses {name}={value}")
    start = time.perf_counter()
    solver.run()
    seconds, solution = time.perf_counter() - start, solver.getSolution()
    finished = (
        solver.getModelStatus() != highspy.HighsModelStatus.kTimeLimit and solution.value_valid
    )
    x, y = np.array(solution.col_value), np.array(solution.row_dual)
    return Answer(finished, seconds, x, y, solver.getInfo().ipm_iteration_count)


def ortools_pdlp(lp, tol, limit):
    from ortools.pdlp import solve_log_pb2, solvers_pb2
    from ortools.pdlp.python import pdlp

    program = pdlp.QuadraticProgram()
    sign = -1.0 if lp.maximize else 1.0
    program.objective_vector, program.constraint_matrix = sign * lp.c, sp.csc_matrix(lp.A)
    program.constraint_lower_bounds, program.constraint_upper_bounds = lp.row_lower, lp.row_upper
    program.variable_lower_bounds, program.variable_upper_bounds = lp.lower, lp.upper
    parameters = solvers_pb2.PrimalDualHybridGradientParams(num_threads=CORES)
    parameters.termination_criteria.time_sec_limit = limit
    criteria = parameters.termination_criteria.simple_optimality_criteria
    criteria.eps_optimal_relative = criteria.eps_optimal_absolute = tol
    start = time.perf_counter()
    result = pdlp.primal_dual_hybrid_gradient(program, parameters)
    finished = result.solve_log.termination_reason == solve_log_pb2.TERMINATION_REASON_OPTIMAL
    seconds = time.perf_counter() - start
    return Answer(finished, seconds, result.primal_solution, sign * result.dual_solution)


def cuopt(lp, tol, limit):
    """Written from cuOpt's Python interface, and never yet run: it needs a GPU."""
    from cuopt.linear_programming import DataModel, Solve, SolverSettings

    A, model, settings = sp.csr_array(lp.A), DataModel(), SolverSettings()
    model.set_csr_constraint_matrix(A.data, A.indices, A.indptr)
    model.set_objective_coefficients(lp.c)
    model.set_constraint_lower_bounds(lp.row_lower)
    model.set_constraint_upper_bounds(lp.row_upper)
    model.set_variable_lower_bounds(lp.lower)
    model.set_variable_upper_bounds(lp.upper)
    settings.set_optimality_tolerance(tol)
    settings.set_parameter("time_limit", limit)
    start = time.perf_counter()
    solution = Solve(model, settings)
    seconds, finished = time.perf_counter() - start, solution.get_termination_reason() == "Optimal"
    return Answer(finished, seconds, solution.get_primal_solution(), solution.get_dual_solution())


def mpax(lp, tol, limit):
    """On JAX's default device. It has no time limit of its own, and its compilation is timed."""
    import jax

    jax.config.update("jax_enable_x64", True)
    from jax.experimental.sparse import BCOO
    from mpax import create_lp, r2HPDHG

    A, equal = sp.csr_array(lp.A), lp.row_lower == lp.row_upper
    above, below = (np.isfinite(side) & ~equal for side in (lp.row_lower, lp.row_upper))
    E, G = (BCOO.from_scipy_sparse(M) for M in (A[equal], sp.vstack([A[above], -A[below]])))
    h, sign = np.append(lp.row_lower[above], -lp.row_upper[below]), -1.0 if lp.maximize else 1.0
    problem = create_lp(sign * lp.c, E, lp.row_lower[equal], G, h, lp.lower, lp.upper)
    start = time.perf_counter()
    result = r2HPDHG(eps_abs=tol, eps_rel=tol).optimize(problem)
    x, duals = np.array(result.primal_solution), np.array(result.dual_solution)
    seconds, y = time.perf_counter() - start, np.zeros(lp.shape[0])
    y[equal], y[above], lowering = np.split(duals, np.cumsum([equal.sum(), above.sum()]))
    y[below] -= lowering
    return Answer(True, seconds, x, sign * y)


SOLVERS = {
    "gpusaddle": ours,
    **{f"HiGHS {name}": partial(highs, method=name) for name in ("simplex", "ipx", "hipo", "pdlp")},
    "OR-Tools PDLP": ortools_pdlp,
    "cuOpt": cuopt,
    "MPAX": mpax,
}
USUAL = "HiGHS simplex", "HiGHS ipx", "HiGHS hipo", "OR-Tools PDLP"
