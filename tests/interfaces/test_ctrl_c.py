"""The stand-ins for other libraries' functions let Ctrl-C through, as those do."""

import pytest

import gpusaddle as gs
from gpusaddle.backends.budget import Budget


@pytest.fixture(autouse=True)
def pressed(monkeypatch):
    def press(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(Budget, "poll", press)


def test_scipys_functions_raise_where_solve_returns():
    lp = gs.gallery.cover(0.002)
    assert gs.solve(lp).status == "interrupted"
    with pytest.raises(KeyboardInterrupt):
        gs.linprog(lp.c, -lp.A, -lp.row_lower)
    with pytest.raises(KeyboardInterrupt):
        gs.minimize(lambda x: x @ x, [1.0])


def test_cvxpy_raises():
    cp = pytest.importorskip("cvxpy")
    from gpusaddle.interfaces.cvxpy import GpusaddleSolver

    x, lp = cp.Variable(gs.gallery.cover(0.002).shape[1]), gs.gallery.cover(0.002)
    with pytest.raises(KeyboardInterrupt):
        cp.Problem(cp.Minimize(lp.c @ x), [lp.A @ x >= 1, x >= 0]).solve(solver=GpusaddleSolver())


def test_pulp_raises():
    pulp = pytest.importorskip("pulp")
    from gpusaddle.interfaces.pulp import GpusaddleSolver

    model = pulp.LpProblem("diet", pulp.LpMinimize)
    oats, milk = model.add_variable("oats", 0), model.add_variable("milk", 0)
    model += oats + milk
    model += oats + 2 * milk >= 5
    model += 3 * oats + milk >= 5
    with pytest.raises(KeyboardInterrupt):
        model.solve(GpusaddleSolver())
