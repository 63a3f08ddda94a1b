"""The compiled checker and validation, against their references in NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
import socps
from conftest import DRAWS, data_files
from lps import KINDS, draw
from qps import planted

import gpusaddle as gs
from gpusaddle.backends import cpu, csr
from gpusaddle.backends.host import term_sizes
from gpusaddle.lp import check, proofs
from gpusaddle.lp.model import ROUNDING, Model, finite
from gpusaddle.problems import validation


def models(problem):
    compiled, plain = Model.of(problem), Model.of(problem)
    plain.compiled = None
    assert compiled.compiled
    if plain.cones:  # which only compiled code balances as one row each
        plain.units = compiled.units
    return compiled, plain


def gap_rounding(model, x, y):
    """The terms of a gap can cancel, and the two add them up in different orders."""
    bounds = np.abs(finite(model.lower)) + np.abs(finite(model.upper))
    terms = np.abs(y) @ (term_sizes(model.A, np.abs(x) + bounds) + model.b)
    return (
        ROUNDING
        * terms
        / (model.sizes.objective + min(abs(model.c @ x), abs(model.c @ x + model.offset)))
    )


def assert_alike(problem, rng):
    compiled, plain = models(problem)
    for name in ("units", "sizes", "noise"):
        pair = (np.hstack([[], *getattr(model, name)]) for model in (compiled, plain))
        np.testing.assert_allclose(*pair, rtol=1e-12)
    best = gs.solve(problem)
    for size in (0, 1e-15, 1e-12, 1e-8, 1e-3, 1, 1e9):
        y = best.y if best.z is None else np.append(best.y, best.z)
        exact = best.x, -y if problem.maximize else y
        moved = [v + size * rng.standard_normal(len(v)) * (rng.random(len(v)) < 0.3) for v in exact]
        for found, wanted, given in zip(
            compiled.clip(*moved), plain.clip(*moved), moved, strict=True
        ):
            blur = 1e-14 * np.abs(given).max(initial=0) * bool(plain.cones)  # a projection rounds
            np.testing.assert_allclose(found, wanted, rtol=0, atol=blur)
        for point in (moved, plain.clip(*moved)):
            found, wanted = check.measure(compiled, *point), check.measure(plain, *point)
            for name in set(found._fields) - {"exact"}:
                blur = gap_rounding(plain, *point) if name in ("gap", "error") else 0
                if name == "reduced_costs" and plain.cones:  # whose z is large where s is thin
                    blur = ROUNDING * term_sizes(plain.A.T, point[1]).max()
                near = pytest.approx(getattr(wanted, name), rel=1e-7, abs=1e-13 * (1 + size) + blur)
                assert getattr(found, name) == near, name
    return best


def stretched(problem, rng):
    """In other units; or with its sides in a short type."""
    rows, columns = (10.0 ** rng.integers(-8, 9, size) for size in problem.shape)
    if rng.random() < 0.3:
        return problem.replace(row_upper=np.float32(problem.row_upper + 0.1))
    changes = {name: getattr(problem, name) * rows for name in ("row_lower", "row_upper")}
    changes |= {name: getattr(problem, name) / columns for name in ("lower", "upper")}
    A = sp.diags_array(rows) @ sp.csr_array(problem.A) @ sp.diags_array(columns)
    return problem.replace(A=A, c=problem.c * columns * 10.0 ** rng.integers(-9, 9), **changes)


@pytest.mark.parametrize("kind", KINDS)
def test_on_lps(kind):
    rng = np.random.default_rng(0)
    for seed in range(15 * DRAWS):
        for lp in (draw(seed, kind), stretched(draw(seed, kind), rng)):
            assert_alike(lp, rng)


@pytest.mark.parametrize("form", ["sparse", "dense", "diagonal"])
def test_on_qps(form):
    for seed in range(15 * DRAWS):
        assert_alike(planted(seed, form)[0], np.random.default_rng(seed))


def test_on_cone_programs():
    for seed in range(30 * DRAWS):
        socp = socps.feasible(seed, quadratic=seed % 2)[0]
        socp = socp.replace(h=np.float32(socp.h)) if seed % 5 == 0 else socp
        assert_alike(socps.in_units(socp, seed, seed % 3)[0], np.random.default_rng(seed))


@pytest.mark.parametrize("path", data_files("netlib/[a-b]*.mps.gz"))
def test_on_netlib(path):
    assert_alike(gs.read(path), np.random.default_rng(0))


@pytest.mark.parametrize("conic", [False, True])
def test_on_farkas_rays(conic):
    rng, verdicts = np.random.default_rng(0), []
    for seed in range(40 * DRAWS):
        lp = socps.infeasible(seed) if conic else stretched(draw(seed, "infeasible"), rng)
        if (ray := gs.solve(lp).ray) is None:
            continue
        for size in (0, 1e-13, 1e-11, 1e-3, 2):
            moved = ray * (1 + size * rng.standard_normal(len(ray)))
            found, wanted = (proofs.proved_gain(model, moved) for model in models(lp))
            assert found == pytest.approx(wanted, rel=1e-6, abs=0)
            verdicts.append(found > 0)
    assert 0.2 < np.mean(verdicts) < 0.9


def test_a_point_that_passes_only_in_old_units_is_not_exact():
    lp = gs.LinearProgram([1, 2], [[1, 1]], 1, None)
    old, tiny = Model.of(lp).compiled_units, Model.of(lp.replace(c=[1e-12, 2e-12]))
    wrong, right = (np.array([0.0, 1]), np.zeros(1)), (np.array([1.0, 0]), np.array([1e-12]))
    assert check.Residuals(*tiny.compiled.measure(old, *wrong)).error < 1e-8
    assert check.measure_exact(tiny, old, *wrong) is None
    assert check.measure_exact(tiny, old, *right).error == 0


def outcome(function, *arguments):
    try:
        return np.asarray(
            sp.csr_array(found).toarray() if sp.issparse(found := function(*arguments)) else found
        ).tolist()
    except gs.InputError as error:
        return str(error)


def test_validation_is_the_same_without_it(monkeypatch):
    rng, odd = (
        np.random.default_rng(0),
        [0, 1, -2.5, 1e20, -1e20, 0.9999999999e20, np.inf, -np.inf, np.nan],
    )
    calls = []
    for _ in range(300):
        shape = [(), (1,), (3,), (3, 1), (2,), (3, 3), (0,)][rng.integers(7)]
        values = rng.choice(odd, shape, p=[0.25] * 3 + [0.25 / 6] * 6)
        values = values[::-1] if np.ndim(values) and rng.random() < 0.5 else values
        calls += [(validation.along, name, values, 3, "3") for name in ("c", "lower", "upper")]
        if np.ndim(values) == 2:
            calls += [
                (validation.matrix, "A", f(values))
                for f in (np.asarray, sp.csr_array, sp.csc_array)
            ]
    compiled = [outcome(*call) for call in calls]
    monkeypatch.setattr(cpu, "native", None)
    assert compiled == [outcome(*call) for call in calls]


def test_an_assembled_matrix_is_one_of_scipy_s():
    made = sp.random_array((4, 5), density=0.5, rng=0, format="csr")
    ours = csr.assembled([made.data, made.indices, made.indptr], made.shape)
    ours.check_format(full_check=True)
    assert repr(ours) == repr(made) and ours.has_canonical_format and not (ours.T != made.T).nnz
