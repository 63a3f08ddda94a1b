"""`linprog`, under SciPy's own tests and beside SciPy's own results."""

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize.tests import test_linprog as theirs

import gpusaddle as gs


class TestSciPysOwn(theirs.LinprogCommonTests):
    method, options = "highs", {}  # whose results we imitate

    @pytest.fixture(autouse=True)
    def pointed_at_ours(self, monkeypatch):
        monkeypatch.setattr(theirs, "linprog", gs.linprog)

    @pytest.mark.skip(
        reason="it wants `integrality` ignored with a warning; we refuse it unless asked"
    )
    def test_integrality_without_highs(self):
        super().test_integrality_without_highs()


@pytest.mark.parametrize("seed", range(5))
def test_fields_and_marginals_match_scipys(seed):
    rng = np.random.default_rng(seed)
    A_ub, A_eq, x = rng.standard_normal((6, 8)), rng.standard_normal((2, 8)), rng.random(8)
    arguments = rng.standard_normal(8), A_ub, A_ub @ x + 0.3, A_eq, A_eq @ x, (0, 1)
    ours, wanted = gs.linprog(*arguments), scipy.optimize.linprog(*arguments)
    assert set(ours) >= {key for key in wanted if not key.startswith("mip")}
    for key in ("x", "fun", "slack", "con", "status", "success"):
        assert ours[key] == pytest.approx(wanted[key], abs=1e-7)
    for side in ("ineqlin", "eqlin", "lower", "upper"):
        for key in ("residual", "marginals"):
            assert ours[side][key] == pytest.approx(wanted[side][key], abs=1e-7)


def test_integers_are_refused_unless_relaxed():
    arguments = {"c": [-1], "A_ub": [[2]], "b_ub": [3], "integrality": 1}
    with pytest.raises(gs.InputError, match="relax_integers"):
        gs.linprog(**arguments)
    assert gs.linprog(**arguments, options={"relax_integers": True}).x == pytest.approx([1.5])


@pytest.mark.parametrize("method", ["auto", "highs", "highs-ipm", "revised simplex"])
def test_a_vertex_where_scipy_gives_one_whatever_the_size(method, monkeypatch):
    monkeypatch.setattr("gpusaddle.lp.vertex.crossover.SMALL_ENTRIES", 0)
    monkeypatch.setattr("gpusaddle.lp.vertex.crossover.CROSSOVER_SHARE", 0)
    found = gs.linprog([1, 1], A_eq=[[1, 1]], b_eq=[1], method=method, options={"presolve": False})
    assert sorted(found.x) == [0, 1]
