"""PuLP's own tests of a solver, with gpusaddle in its place. Each exception has its reason."""

from typing import ClassVar

import pytest

pytest.importorskip("pulp")

from gpusaddle.interfaces.pulp import PULP_4, GpusaddleSolver

if PULP_4:
    from pulp.tests import solver_common as theirs
else:
    from pulp.tests import test_pulp as theirs

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

INTEGER = (
    "mip mip_floats_objective export_dict_MIP feasibility_only fixed_value initial_value "
    "integer_infeasible integer_infeasible_2 stats_objective_sense_max stats_objective_sense_min"
)
EXCEPTIONS = {f"test_{name}": "it has integer variables" for name in INTEGER.split()}
if PULP_4:
    EXCEPTIONS["test_decimal_815"] = "it has integer variables"
else:
    for name in ("test_export_solver_dict_LP", "test_export_solver_json"):
        EXCEPTIONS[name] = "PuLP 3 has no way to register a solver's name"


class TestPulp(theirs.BaseSolverTest.PuLPTest):
    solveInst = GpusaddleSolver
    if PULP_4:  # as for its other solvers that take a model without a file
        pulp_test_overrides: ClassVar = {
            "test_repeated_name": theirs.ALLOW_REPEATED_VAR_NAMES,
            "test_logPath": theirs.PulpTestConfig(skip=False, check_log_path=True),
        }

    @pytest.fixture(autouse=True)
    def in_a_scratch_folder(self, tmp_path, monkeypatch, request):
        if reason := EXCEPTIONS.get(request.node.name):
            pytest.skip(reason)
        monkeypatch.chdir(tmp_path)
