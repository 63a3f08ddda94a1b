"""SciPy's own tests of a solver, with gpusaddle in its place. Each exception has its reason."""

import pytest
from scipy.optimize.tests import test_slsqp as theirs

import gpusaddle as gs

EXCEPTIONS = {"test_callback": "it wants SciPy's own wording of the message after a stop"}


def fmin_slsqp(*arguments, **keywords):
    pytest.skip("it calls fmin_slsqp, an older function that we do not imitate")


class TestSlsqp(theirs.TestSLSQP):
    @pytest.fixture(autouse=True)
    def pointed_at_ours(self, monkeypatch, request):
        if reason := EXCEPTIONS.get(request.node.originalname):
            pytest.skip(reason)
        monkeypatch.setattr(theirs, "minimize", gs.minimize)
        monkeypatch.setattr(theirs, "fmin_slsqp", fmin_slsqp)
