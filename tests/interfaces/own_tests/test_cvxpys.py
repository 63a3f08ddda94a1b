"""CVXPY's own tests of a solver, with gpusaddle in its place. Each exception has its reason."""

import inspect

import pytest

pytest.importorskip("cvxpy")

from cvxpy.tests import solver_test_helpers as theirs
from cvxpy.tests import test_qp_solvers

from gpusaddle.interfaces.cvxpy import GpusaddleSolver

# The tests named test_mi have integer variables, and the other infeasible problems other cones.
STANDARD = [
    getattr(kind, name)
    for kind in (
        theirs.StandardTestLPs,
        theirs.StandardTestQPs,
        theirs.StandardTestSOCPs,
        theirs.StandardTestInfeasibleProblems,
    )
    for name in vars(kind)
    if name.startswith(("test_lp", "test_qp", "test_soc"))
]
EXCEPTIONS = {
    "test_soc_exp_mixed": "it has an exponential cone",
    "test_lp_7": "it imports another solver, SDPA",
    "test_qp_bound_attr": "it reads a field that only CVXPY's own QP interfaces fill",
}


@pytest.mark.parametrize("run", STANDARD, ids=lambda run: run.__name__)
def test_standard(run):
    if reason := EXCEPTIONS.get(run.__name__):
        pytest.skip(reason)
    run(solver=GpusaddleSolver())


@pytest.mark.parametrize("model", [theirs.lp_7, theirs.qp_bound_attr])
def test_the_models_of_the_exceptions(model):
    case = model()
    case.solve(GpusaddleSolver())
    case.verify_objective(places=4)


def test_the_quadratic_models():
    if hasattr(test_qp_solvers, "TestQp"):  # before CVXPY 1.10
        case = test_qp_solvers.TestQp()
        case.setUp()
        case.solvers = [GpusaddleSolver()]
        return case.test_all_solvers()
    tests = (run for name, run in vars(test_qp_solvers).items() if name.startswith("test_"))
    models = [run for run in tests if "use_quad_obj" in inspect.signature(run).parameters]
    assert len(models) > 15
    for run in models:
        run(GpusaddleSolver(), use_quad_obj=False)  # which asks for nothing: Q is kept all the same
    return None
