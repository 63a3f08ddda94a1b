"""Programs and files from each earlier release keep working."""

import json
import pickle

import pytest
import released
from conftest import CHECKOUT

import gpusaddle as gs


@pytest.fixture(params=["release-0.1.0", "release-802ba99"])
def folder(request):
    return CHECKOUT / "tests" / "stored" / request.param


def test_every_name_argument_and_flag_is_still_there(folder, in_new_process):
    code = f"""
        import json, sys
        sys.path.insert(0, {str(CHECKOUT / "tests")!r})
        import released
        promised = json.load(open({str(folder / "surface.json")!r}))
        lost = set(promised) - set(released.surface())
        assert len(promised) > 200 and not lost, lost
    """
    in_new_process("cvxpy", code)


def test_its_pickles_load_and_work(folder):
    kept = pickle.loads((folder / "objects.pickle").read_bytes())
    values = [gs.solve(problem).objective for problem in kept["problems"]]
    assert values == pytest.approx([337, -0.25, 0.2])
    assert kept["problems"][0].column_names == ("bread", "cake", "buns")
    for problem, result, value in zip(kept["problems"], kept["results"], values, strict=False):
        assert result.status is gs.Status.OPTIMAL and result.history[-1].method == "barrier"
        assert gs.solve(problem, start=result).objective == pytest.approx(value)
    assert kept["map"]([0.5]) == pytest.approx([2.0])
    assert kept["options"] == [gs.Implicit(eta=2.0), gs.QuasiNewton(memory=3), gs.Limits(depth=5)]


def test_its_checkpoint_resumes(folder):
    path, lp = folder / "checkpoint.json", gs.read(released.EXAMPLES / "bakery.mps")
    saved = json.loads(path.read_text())
    assert gs.solve(lp, start=path, max_steps=0).objective == pytest.approx(saved["objective"])
    assert gs.solve(lp, start=path).objective == pytest.approx(337)
