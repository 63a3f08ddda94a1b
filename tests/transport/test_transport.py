"""Transport maps, judged on fresh points."""

import tracemalloc

import numpy as np
import pytest
from conftest import CHECKOUT

import gpusaddle as gs
from benchmarks.problems.transport import MAPS, circle, in_many_dimensions, relative_error
from gpusaddle.backends import cpu_backend
from gpusaddle.transport.local import LocalProblem
from gpusaddle.transport.ridges import choose_ridges
from gpusaddle.transport.samples import Sample

fit = gs.transport.fit


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", MAPS)
def test_known_maps_are_recovered(rng, name):
    d, truth = MAPS[name]
    x, fresh = rng.standard_normal((2, 1000, d))
    T = fit(x, rng.permutation(truth(x)))
    assert T.status == "converged"
    assert relative_error(T(fresh), truth(fresh)) < (0.01 if name.startswith("affine") else 0.05)


def test_gaussian_to_circle(rng):
    ot = pytest.importorskip("ot")
    (x, fresh), y = rng.standard_normal((2, 1000, 2)), 2 * circle(rng, 1000)
    T = fit(x, y)
    assert np.mean(abs(np.linalg.norm(T(fresh), axis=1) - 2)) < 0.05 * 2
    assert T.cost == pytest.approx(ot.emd2([], [], ot.dist(x, y)), rel=0.05)


def test_the_local_derivatives_are_exact(rng):
    x, y = (
        Sample(cpu_backend(), rng.standard_normal((n, 2)) ** k, np.full(n, 1 / n))
        for n, k in ((60, 1), (50, 3))
    )
    ridges = choose_ridges(x, 4, rng), choose_ridges(y, 4, rng)
    report = gs.check_gradient(LocalProblem(x, y, *ridges, 50).minimax())
    assert report and set(report.errors) == {"gradient", "hessian"}, report.message


def test_units_and_offsets_do_not_matter_and_the_seed_decides(rng):
    x, y = rng.standard_normal((300, 2)), rng.random((200, 2))
    T, moved = fit(x, y, seed=3), fit(1e-6 * x + 1, 1e5 * y - 1e7, seed=3)
    assert (moved(1e-6 * x + 1) + 1e7) / 1e5 == pytest.approx(T(x), abs=1e-4)
    assert (fit(x, y, seed=3)(x) == T(x)).all()


def test_weights_stand_for_repeated_points(rng):
    x, y = rng.standard_normal(400), np.sort(rng.standard_normal(300))
    counts = np.where(y > 0, 3, 1) * (y < 2)
    weighted, repeated = fit(x, y, target_weights=counts), fit(x, np.repeat(y, counts))
    assert relative_error(weighted(x), repeated(x)) < 0.05
    assert weighted(x).mean() == pytest.approx(np.average(y, weights=counts), abs=0.01)


def test_times_cost_and_shapes(rng):
    x = rng.standard_normal((200, 2))
    T = fit(x, x**3)
    assert T(x, 0.25) == pytest.approx(0.75 * x + 0.25 * T(x))
    assert T.cost == pytest.approx(np.square(T(x) - x).sum(axis=1).mean())
    assert (T(x[0]).shape, T(x[:0]).shape) == ((2,), (0, 2))


def test_flat_targets(rng):
    x, t = rng.standard_normal((300, 2)), rng.random(300)
    assert fit(x, np.full((5, 2), 0.1))(x) == pytest.approx(np.full((300, 2), 0.1))
    image = fit(x, np.column_stack([t, 2 * t]))(x)
    assert image[:, 1] == pytest.approx(2 * image[:, 0], abs=0.01)


def test_an_impossible_fit_says_so(rng):
    for source in (np.zeros((50, 2)), np.repeat(rng.random((2, 2)), 200, axis=0)):
        T = fit(source, rng.standard_normal((400, 2)))
        assert T.status == "stalled" and T.mismatch > 0.2 and np.isfinite(T(source)).all()


def test_limits_and_progress(rng, capfd):
    x, y = rng.standard_normal((2, 200, 2))
    assert fit(x, y, time_limit=0).status == "time_limit"

    def press(sweep, result):
        raise KeyboardInterrupt

    assert fit(x, y, callback=press).status == "interrupted"
    assert capfd.readouterr().err == ""
    fit(x, y, verbose=True)
    assert "sweep 1" in capfd.readouterr().err


def test_memory_is_linear_in_the_samples(rng):
    x, y = rng.standard_normal(30_000), rng.random(20_000)
    tracemalloc.start()
    try:
        assert fit(x, y, device="cpu").status == "converged"
        assert tracemalloc.get_traced_memory()[1] < 2000 * len(x)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"source": [[np.nan, 1]]}, r"source\[0, 0\] is NaN"),
        ({"target": np.zeros((0, 2))}, "target is empty"),
        ({"target": np.ones((3, 3))}, "dimension 2, but target has 3"),
        ({"source_weights": [1, -1]}, "negative"),
        ({"target_weights": [1]}, "target has 2 points"),
    ],
)
def test_bad_samples_are_named(change, message):
    with pytest.raises(gs.InputError, match=message):
        fit(**{"source": np.eye(2), "target": np.eye(2)} | change)


def test_saving_and_loading(rng, tmp_path):
    x, path = rng.standard_normal((200, 2)), tmp_path / "map"
    (T := fit(x, x**3)).save(path)
    again = gs.transport.load(path)
    assert (again(x) == T(x)).all() and (repr(again), again.message) == (repr(T), T.message)
    content = dict(np.load(path, allow_pickle=False))
    for change, message in (
        ({"version": 9}, "version is 9"),
        ({"shift_0": [object()]}, "pickle"),
        ({"widths_1": [1]}, "shape"),
    ):
        np.savez(tmp_path / "bad.npz", **content | change)
        with pytest.raises(gs.InputError, match=message):
            gs.transport.load(tmp_path / "bad.npz")


def test_a_version_1_map_still_opens():
    T = gs.transport.load(CHECKOUT / "tests" / "stored" / "map-1.npz")
    assert T([-1.0, 0.5]) == pytest.approx([-1.9572975012, 0.6740952513], abs=1e-9)


def test_a_version_2_map_still_opens():
    T = gs.transport.load(CHECKOUT / "tests" / "stored" / "map-2.npz")
    assert T([100.0, 7, -1]) == pytest.approx([201, 7, -1], rel=1e-9)


def test_columns_units_and_constant_columns_do_not_matter(rng):
    x, units = rng.standard_normal((400, 2)), np.array([100, 1])
    x, y = x / x.std(axis=0), MAPS["three clusters"][1](rng.standard_normal((400, 2)))
    plain, mixed = fit(x, y), fit(x * units, y * units)
    padded = fit(wide := np.insert(x, 1, 0.3, axis=1), np.insert(y, 1, 7.1, axis=1))
    assert plain.status == mixed.status == padded.status == "converged"
    assert mixed(x * units) / units == pytest.approx(plain(x), abs=1e-4)
    assert padded(wide) == pytest.approx(np.insert(plain(x), 1, 7.1, axis=1), abs=1e-4)


def test_given_units_set_the_cost(rng):
    x, S = rng.standard_normal((200, 2)) * [10, 1], np.array([[2, 0.8], [0.8, 1]])
    assert fit(x, x @ S, units=[1, 1])(x) == pytest.approx(x @ S, abs=1e-6)
    assert abs(fit(x, x @ S)(x) - x @ S).max() > 0.1


def test_between_gaussians_the_linear_map_is_the_answer(rng):
    (x, hidden), S = rng.standard_normal((2, 1500, 30)), np.eye(30) + 0.1
    T = fit(x, hidden @ S + 1)
    assert T.status == "converged" and T(x, 1).mean() == pytest.approx(1, abs=0.1)
    assert T(x[0] / 2 + x[1] / 2) == pytest.approx(T(x[:2]).mean(axis=0))


@pytest.mark.parametrize("name", in_many_dimensions(10))
def test_nonlinear_structure_in_ten_dimensions(rng, name):
    (x, hidden, fresh), truth = rng.standard_normal((3, 3000, 10)), in_many_dimensions(10)[name]
    T, best_linear = fit(x, truth(hidden)), fresh @ np.linalg.lstsq(fresh, truth(fresh))[0]
    errors = (relative_error(image, truth(fresh)) for image in (T(fresh), best_linear))
    assert T.status == "converged" and next(errors) < 0.6 * next(errors)
