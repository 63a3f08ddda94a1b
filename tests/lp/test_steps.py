"""The quick part of the `steps` suite: no problem may be lost, or take a third more steps.

After a change that is meant to move the counts, keep the new ones by
`python -m benchmarks steps --output benchmarks/results`.
"""

import pytest

from benchmarks.harness import records
from benchmarks.suites import steps

KEPT = steps.KEPT
QUICK_REAL = "co9", "dcopf-case8387_pegase", "pypsa-model-energy", "stat96v5", "ulevimin"
ERRATIC = 60  # a run of more steps wanders, and another processor's rounding would change it


def is_quick(row):
    if row["set"] == "real LPs":
        return row["problem"] in QUICK_REAL
    return not (row["set"] == "fits" and row["problem"].endswith("-40"))


@pytest.fixture(scope="module")
def problems(data):
    return steps.problems(data)


@pytest.mark.filterwarnings("ignore::gpusaddle.InputWarning")
@pytest.mark.parametrize("name", [name for name, row in KEPT.items() if is_quick(row)])
def test_a_problem_is_still_solved_in_about_its_steps(name, problems):
    before = KEPT[name]
    allowed = 4 / 3 if before["steps"] <= ERRATIC else 2
    assert steps.worsening(steps.measure(problems[name][1]()), before, allowed) is None


@pytest.mark.filterwarnings("ignore::gpusaddle.InputWarning")
def test_a_dual_residual_far_below_the_primal_one_is_not_refined_for(problems):
    counts = steps.measure(problems["irish-electricity"][1]())
    assert counts["solved"] and counts["refinements"] <= counts["factorisations"]


def test_the_table_names_what_has_become_worse():
    afiro, blend, kb2 = (KEPT[name] for name in ("afiro", "blend", "kb2"))
    rows = [afiro | {"solved": False}, blend | {"steps": blend["steps"] + 1}, kb2]
    assert steps.table(rows).split("Worse:\n")[1].splitlines() == [
        "- afiro: no longer solved",
        f"- blend: {blend['steps'] + 1} steps for {blend['steps']}",
    ]
    assert steps.table([kb2]).endswith("No problem has become worse.")


def test_a_run_that_replaces_the_kept_counts_is_compared_with_the_old_ones(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "KEPT", tmp_path)
    monkeypatch.setattr(records, "describe_run", lambda: {"version": records.VERSION})
    rows = list(records.record(tmp_path / "steps.jsonl", [KEPT["afiro"] | {"solved": False}]))
    assert "Worse:\n- afiro" in steps.table(rows)
