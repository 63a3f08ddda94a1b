"""A Solver through long sequences of edits, against solves from scratch; and what it owns."""

import copy
import gc
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from conftest import DRAWS
from lps import assert_proved, assert_vertex, draw, reference
from qps import planted
from scipy.sparse.linalg import aslinearoperator

import gpusaddle as gs
from gpusaddle.backends import cpu

NUMBERS = "c", "A", "row_lower", "row_upper", "lower", "upper"
FORMS = np.array, sp.csr_array, sp.csc_matrix, sp.coo_array, np.ndarray.tolist


def bakery():
    return gs.LinearProgram(
        [3, 2], [[1, 1], [1, 3]], None, [4, 9], maximize=True, row_names="ab", column_names="xy"
    )


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


class Mirror:
    """The same edits on plain arrays, from which each problem is built anew."""

    def __init__(self, problem, rng, **options):
        self.solver, self.rng, self.maximize = gs.Solver(problem, **options), rng, problem.maximize
        self.data = {name: np.array(dense(getattr(problem, name))) for name in NUMBERS}
        self.Q, self.offset = np.array(dense(getattr(problem, "Q", []))), problem.offset

    def problem(self):
        given = self.data | {"maximize": self.maximize, "offset": self.offset}
        return gs.QuadraticProgram(self.Q, **given) if self.Q.size else gs.LinearProgram(**given)

    def numbers(self, *shape):
        return self.rng.integers(-3, 4, shape) * (self.rng.random(shape) < 0.6) * 1.0

    def update(self, **changes):
        self.data |= changes
        self.solver.update(**changes)

    def append(self, axis, A, **vectors):
        self.data["A"] = np.concatenate([self.data["A"], A], axis)
        self.data |= {name: np.append(self.data[name], v) for name, v in vectors.items()}
        add = self.solver.add_columns if axis else self.solver.add_rows
        add(A=self.rng.choice(FORMS)(A), **vectors)

    def edit(self, x):
        """New sides are mostly near the activity at x, so that most problems are feasible."""
        rng, data, (m, n), count = (
            self.rng,
            self.data,
            self.data["A"].shape,
            self.rng.integers(1, 3),
        )
        x = np.clip(
            np.rint(np.append(x, np.zeros(n))[:n]).clip(-9, 9), data["lower"], data["upper"]
        )
        sides = lambda A: {  # noqa: E731
            "row_lower": A @ x - rng.choice([0, 2, np.inf], len(A), p=[0.1, 0.4, 0.5]),
            "row_upper": A @ x + rng.choice([0, 1, np.inf], len(A)),
        }
        match rng.integers(9):
            case 0:
                self.append(0, A := self.numbers(count, n), **sides(A))
            case 1:
                ends = -rng.choice([0, 1, np.inf], count), rng.choice([2, np.inf], count)
                self.append(
                    1, self.numbers(m, count), c=self.numbers(count), lower=ends[0], upper=ends[1]
                )
                self.Q = np.pad(self.Q, (0, count)) if self.Q.size else self.Q
            case 2 if m > 2 and n > 2:
                rows, columns = rng.integers(m, size=count), rng.integers(n, size=count - 1)
                self.solver.remove(rows, columns)
                data |= {k: np.delete(data[k], rows if k[0] in "Ar" else columns, 0) for k in data}
                data["A"] = np.delete(data["A"], columns, 1)
                if self.Q.size:
                    self.Q = np.delete(np.delete(self.Q, columns, 0), columns, 1)
            case 3:
                self.update(**sides(data["A"]))
            case 4:
                shift = self.numbers(m) * rng.choice([0, 1, 30], m)
                self.update(
                    row_lower=data["row_lower"] + shift, row_upper=data["row_upper"] + shift
                )
            case 5:
                self.update(
                    lower=x - rng.choice([0, 3, np.inf], n), upper=x + rng.integers(5, size=n)
                )
            case 6:
                self.update(A=data["A"] + self.numbers(m, n) * (rng.random((m, n)) < 0.1))
            case 7 if self.Q.size:
                self.Q = self.Q * rng.choice([0.5, 2])
                self.solver.update(Q=self.Q)
            case _:
                self.update(c=self.numbers(n))


def follow(mirror, solves):
    """Returns the statuses."""
    x, statuses = np.zeros(0), []
    for _ in range(solves):
        for _ in range(mirror.rng.integers(1, 4)):
            mirror.edit(x)
        problem, result = mirror.problem(), mirror.solver.solve()
        assert all(
            np.array_equal(dense(getattr(mirror.solver.problem, k)), v)
            for k, v in mirror.data.items()
        )
        cold = gs.solve(problem)
        assert_proved(problem, result, cold.status, cold.objective)
        if not mirror.Q.size:
            assert_proved(problem, result, *reference(problem))
        if result.basis:
            assert_vertex(problem, result)
        x = result.x if result.status == "optimal" else x
        statuses.append(result.status)
    return statuses


def first_lp(rng):
    A = rng.integers(-3, 4, (6, 9)) * 1.0
    return gs.LinearProgram(
        rng.integers(-3, 4, 9), A, None, 5, -2, 3, maximize=bool(rng.integers(2))
    )


@pytest.mark.parametrize("seed", range(6 * DRAWS))
def test_an_lp_after_any_edits_is_solved_as_from_scratch(seed):
    rng = np.random.default_rng(seed)
    statuses = follow(Mirror(first_lp(rng), rng), 150)
    assert 30 < statuses.count("optimal") < len(statuses)


@pytest.mark.parametrize("seed", range(4 * DRAWS))
def test_so_is_a_qp(seed):
    rng = np.random.default_rng(seed)
    lp, root = first_lp(rng), rng.integers(-2, 3, (3 + 3 * (seed % 3), 9))
    qp = gs.QuadraticProgram(root.T @ root, *(getattr(lp, name) for name in NUMBERS))
    assert "optimal" in follow(Mirror(qp, rng), 80)


@pytest.mark.parametrize("seed", range(DRAWS))
@pytest.mark.parametrize("method", ["barrier", "simplex", "split"])
def test_and_by_any_method(method, seed):
    rng = np.random.default_rng(seed)
    assert "optimal" in follow(Mirror(first_lp(rng), rng, method=method), 25)


def test_and_without_compiled_code(monkeypatch):
    monkeypatch.setattr(cpu, "native", None)
    rng = np.random.default_rng(0)
    assert "optimal" in follow(Mirror(first_lp(rng), rng), 15)


@pytest.mark.parametrize("factor", [1e-12, 1e-6, 1e6, 1e12])
@pytest.mark.parametrize("curved", [False, True])
def test_data_that_change_their_scale_are_judged_in_new_units(curved, factor):
    for seed in range(10):
        problem = planted(seed)[0] if curved else draw(seed, "plain")
        other = problem.replace(
            c=problem.c * np.random.default_rng(seed).uniform(0.5, 2, len(problem.c))
        )
        wanted, solver = gs.solve(other), gs.Solver(problem)
        solver.solve()
        solver.update(
            c=factor * other.c,
            offset=factor * other.offset,
            **({"Q": factor * other.Q} if curved else {}),
        )
        found = solver.solve()
        assert found.status == wanted.status
        assert found.objective / factor == pytest.approx(wanted.objective, rel=1e-6, abs=1e-6)


def test_it_shares_nothing_with_the_user_or_another_solver():
    A, row = sp.csr_array([[1.0, 1], [1, 3]]), np.array([1.0, 0])
    lp = gs.LinearProgram([3, 2], A, None, [4, 9], maximize=True)
    one, two = gs.Solver(lp), gs.Solver(lp)
    one.add_rows(row, None, 3)
    two.update(A=(changed := A.toarray() * 2))
    seen = one.problem
    for array in (lp.A.data, lp.c, row, changed, seen.A.data, seen.c, seen.row_upper):
        array[...] = np.nan
    assert (one.solve().objective, two.solve().objective) == (11, 6)


@pytest.mark.parametrize("problem", [draw(1, "plain"), planted(1)[0]], ids=["lp", "qp"])
def test_a_result_never_changes_and_changing_it_changes_nothing(problem):
    solver, twin = gs.Solver(problem), gs.Solver(problem)
    first, spoilt = solver.solve(), twin.solve()
    kept = pickle.dumps(twin_of := copy.deepcopy(spoilt))
    spoilt.x[...] = spoilt.y[...] = np.nan
    if spoilt.basis:
        spoilt.basis.columns[...] = "upper"
    for own in (solver, twin):
        own.update(c=problem.c * 1.01)
        own.add_rows(np.ones(len(problem.c)), None, 1e3)
    later, other = solver.solve(), twin.solve()
    assert np.array_equal(later.x, other.x) and later.log == other.log
    for name in ("x", "y", "reduced_costs", "log"):
        assert np.array_equal(getattr(first, name), getattr(pickle.loads(kept), name))
    assert not first.basis or np.array_equal(first.basis.columns, twin_of.basis.columns)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda s: s.update(row_upper=1, c=[1, np.nan]), r"c\[1\] is NaN"),
        (lambda s: s.update(c=[1, 2, 3]), "c has 3 entries, but A has 2 columns"),
        (lambda s: s.update(lower=np.array([0, 1e20])), "counts as infinite"),
        (lambda s: s.update(upper="many"), "upper must be an array of real numbers"),
        (lambda s: s.update(A=np.array([[1, np.inf], [0, 1]])), r"A\[0, 1\] is inf"),
        (lambda s: s.update(A=np.ones((4, 2))), "row_lower has shape"),
        (lambda s: s.update(cost=1), "update takes c, A, .*; not cost"),
        (lambda s: s.update(Q=np.eye(2)), "not Q"),
        (lambda s: s.add_rows([1, 2, 3], 0, 1), "3 columns, but the problem has 2"),
        (lambda s: s.add_rows([1, 2], np.nan, 1), "row_lower is NaN"),
        (lambda s: s.add_rows(sp.csr_array([[1, np.nan]]), 0, 1), "NaN"),
        (lambda s: s.add_rows([1, 2]), "takes A, row_lower, row_upper"),
        (lambda s: s.add_rows([1, 2], 0, 1, names="pq"), "names has 2 entries"),
        (lambda s: s.add_columns([1, 2], [1, 1, 1]), "c has 2 entries"),
        (lambda s: s.remove(rows=[0], columns=["z"]), "no column named 'z'"),
        (lambda s: s.remove(rows=1.5), "neither the name nor the index"),
        (lambda s: s.solve(tol=-1), "tol must be a positive number"),
        (lambda s: s.solve(tolerance=1), "no option tolerance"),
        (lambda s: s.solve(start=([1], [2])), "start's x has 1 entries"),
        (lambda s: s.solve(callback=lambda _: s.update(c=[0, 0]), method="split"), "in use"),
    ],
)
def test_a_bad_call_names_its_cause_and_changes_nothing(edit, message):
    solver = gs.Solver(bakery())
    solver.solve()
    solver.add_rows([1, 0], None, 3)
    before = pickle.dumps(solver.problem)
    with pytest.raises(gs.InputError, match=message):
        edit(solver)
    for name, value in vars(pickle.loads(before)).items():
        assert np.array_equal(np.array(value, object), np.array(vars(solver.problem)[name], object))
    assert solver.solve().objective == 11


def test_what_it_cannot_take():
    for problem in (gs.Batch(bakery(), c=[[1, 1]]), "bakery.mps"):
        with pytest.raises(gs.InputError, match="a Solver takes"):
            gs.Solver(problem)
    with pytest.raises(gs.InputError, match="device must be"):
        gs.Solver(bakery(), device="gpu")
    solver = gs.Solver(qp := gs.QuadraticProgram([1, 1], [-1, -1], [[1, 1]], None, 1))
    with pytest.raises(gs.InputError, match="not convex"):
        solver.update(Q=[1, -1])
    assert_proved(qp, solver.solve(), "optimal", -0.75)


def test_names_and_labels_follow_the_edits():
    solver = gs.Solver(bakery())
    solver.add_rows([1, 0], None, 3)
    solver.add_rows(pd.DataFrame({"y": [1], "x": [0]}, index=["cap"]), None, 2)
    solver.add_rows([1, 1], None, 9)
    solver.add_columns(1, np.ones(5), names=["z"])
    solver.remove("a", ["x"])
    solver.update(c=pd.Series({"z": 5, "y": 7}))
    problem = solver.problem
    assert (problem.row_names, problem.column_names) == (("b", "r2", "cap", "r4"), ("y", "z"))
    assert problem.c.tolist() == [7, 5] and problem.A.tolist() == [[3, 1], [0, 1], [1, 1], [1, 1]]


def test_it_can_begin_with_no_rows_lose_them_all_and_change_its_shape():
    solver = gs.Solver(gs.LinearProgram([1, -1], None, None, None))
    assert solver.solve().status == "unbounded"
    solver.add_rows([0, 1], None, 2)
    assert solver.solve().objective == -2
    solver.remove(0)
    assert solver.solve().status == "unbounded"
    solver.update(A=[[1, 1, 1]], c=[1, 2, 3], row_lower=1, row_upper=None, lower=0, upper=None)
    assert solver.solve().x.tolist() == [1, 0, 0]
    solver.update(maximize=True, upper=1)
    assert solver.solve().objective == 6


def test_an_operator_takes_new_vectors_but_no_rows():
    solver = gs.Solver(gs.LinearProgram([1, 2], aslinearoperator(np.ones((1, 2))), 1, None))
    solver.solve()
    solver.update(row_lower=3)
    assert solver.solve().objective == pytest.approx(3)
    with pytest.raises(gs.InputError, match="only where A and Q are matrices"):
        solver.add_rows([1, 0], 0, 1)


def test_a_short_type_counts_only_while_its_data_stand():
    sides = np.array([0.1, 0.2, 0.3], np.float32)
    solver = gs.Solver(gs.LinearProgram([1, 1], [[1, 0], [0, 1], [1, 1]], 0, 0), tol=1e-10)
    for given, status in ((sides, "optimal"), (sides.astype(float), "infeasible")):
        solver.update(row_lower=given, row_upper=given)
        assert solver.solve().status == status


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_a_copy_goes_on_from_the_same_basis_by_itself(clone):
    solver = gs.Solver(lp := draw(2, "plain", 30), tol=1e-9)
    objective = solver.solve().objective
    other = clone(solver)
    solver.update(c=0 * lp.c)
    result = other.solve()
    assert (result.objective, result.pivots) == (
        pytest.approx(objective),
        0,
    ) and "1e-09" in result.message


def test_python_holds_no_more_after_many_rounds():
    solver, rng = gs.Solver(bakery()), np.random.default_rng(0)

    def held_after(rounds):
        for _ in range(rounds):
            solver.update(c=rng.random(2))
            solver.add_rows(rng.random(2), None, 1)
            solver.solve()
            solver.remove(rows=2)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    early, late = held_after(100), held_after(600)
    tracemalloc.stop()
    assert late - early < 6000
