"""Minimax problems on boxes, simplices and balls, and starts of any shape."""

import numpy as np
import pytest

import gpusaddle as gs

DOMAINS = {"box": gs.Box(-0.3, 0.5), "simplex": gs.Simplex(2), "ball": gs.Ball(0.7)}
METHODS = ["quasi-newton", "implicit"]


def inside(domain, v):
    if isinstance(domain, gs.Box):
        return ((domain.lower <= v) & (v <= domain.upper)).all()
    if isinstance(domain, gs.Ball):
        return np.linalg.norm(v) <= domain.radius
    return v.min() >= 0 and abs(v.sum() - domain.total) < 1e-13


def regret(domain, v, slope):
    """What the best point of the domain gains on v, for a linear cost."""
    if isinstance(domain, gs.Box):
        return slope @ (v - np.where(slope > 0, domain.lower, domain.upper))
    if isinstance(domain, gs.Ball):
        return slope @ v + domain.radius * np.linalg.norm(slope)
    return slope @ v - domain.total * slope.min()


def convex_concave(seed, x_in, y_in, bend, unit=1.0):
    rng = np.random.default_rng(seed)
    A, b, c = rng.standard_normal((6, 8)), rng.standard_normal(8), rng.standard_normal(6)

    def value(x, y):
        assert inside(x_in, x) and inside(y_in, y)
        return unit * (bend * (np.cosh(x).sum() - y @ y / 2) + y @ A @ x + b @ x + c @ y)

    def gradient(x, y):
        assert inside(x_in, x) and inside(y_in, y)
        return unit * (bend * np.sinh(x) + y @ A + b), unit * (A @ x + c - bend * y)

    return gs.Minimax(value, gradient, 3 * b, -3 * c, x_in=x_in, y_in=y_in)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("y_in", DOMAINS.values(), ids=DOMAINS)
@pytest.mark.parametrize("x_in", DOMAINS.values(), ids=DOMAINS)
def test_neither_player_has_regrets_and_no_call_is_outside(x_in, y_in, method):
    for seed, (bend, unit) in enumerate([(1, 1), (0, 1), (0.05, 1e6), (1, 1e-6)]):
        problem = convex_concave(seed, x_in, y_in, bend, unit)
        result = gs.solve(problem, method)
        assert result.status == "optimal", (seed, result.message)
        in_x, in_y = problem.gradient(result.x, result.y)
        assert regret(x_in, result.x, in_x) + regret(y_in, result.y, -in_y) < 1e-6 * unit
    assert gs.check_gradient(problem)


@pytest.mark.parametrize("method", METHODS)
def test_a_domain_beside_nonnegativity(method):
    problem = gs.Minimax(
        lambda x, y: (x + 1) @ (x + 1) / 2 + y @ (x + 2),
        lambda x, y: (x + 1 + y, x + 2),
        [1, 1], [0, 0], nonnegative_x=[True, False], y_in=gs.Box([0, 0.5], 0.5),
    )  # fmt: skip
    result = gs.solve(problem, method)
    assert result.status == "optimal" and result.x == pytest.approx([0, -1.5])


@pytest.mark.parametrize(
    ("Q", "start", "domain", "status"),
    [
        ([-1, -2], [1, 0], gs.Ball(1), "not_minimax"),
        ([-1, -2], [0, 1], gs.Ball(1), "optimal"),
        ([-1, -1], [0.5, 0.5], gs.Simplex(), "not_minimax"),
        ([-1, -1], [1, 0], gs.Simplex(), "optimal"),
        ([-1, 1], [0, 0], gs.Box(-1, 0), "not_minimax"),
        ([-1, 1], [-1, 0], gs.Box(-1, 0), "optimal"),
    ],
)
def test_curvature_is_judged_along_the_domain(Q, start, domain, status):
    problem = gs.Minimax(
        lambda x, y: Q @ x**2 / 2 - y @ y, lambda x, y: (Q * x, -2 * y), start, [0], x_in=domain
    )
    assert gs.solve(problem).status == status


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gs.Box(1, 0), "above its upper"),
        (lambda: gs.Box([0, 0, 0], 1), "x0 has 2"),
        (lambda: gs.Ball(0), "radius"),
        (lambda: gs.Simplex(-1), "total"),
        (lambda: (0, 1), "must be a Box"),
    ],
)
def test_bad_domains_are_named(make, message):
    with pytest.raises(gs.InputError, match=message):
        gs.Minimax(min, max, [0, 0], [0], x_in=make())


@pytest.mark.parametrize("library", ["jax", pytest.param("torch", marks=pytest.mark.torch)])
def test_results_have_the_shapes_of_the_starts(in_new_process, library):
    in_new_process(
        library,
        f"""
        import numpy as np
        def L(x, y):
            W, b = x["layer"]["W"], x["b"]
            return ((W - 1) ** 2).sum() + (b[0] - 2) ** 2 + (b[1] ** 2).sum() + y * b[0] - y**2 / 2
        start = {{"layer": {{"W": np.zeros((2, 3))}}, "b": (0.0, np.ones(2))}}
        cap = gs.Box(None, {{"layer": 0.5, "b": 9}})
        problem = gs.from_{library}(L, start, 0.0, x_in=cap)
        result = gs.solve(problem)
        assert result.status == "optimal" and result.y.shape == () and abs(result.y - 4 / 3) < 1e-6
        assert (result.x["layer"]["W"] == np.full((2, 3), 0.5)).all()
        assert type(result.x["b"]) is tuple and result.x["b"][1].shape == (2,)
        gs.save_solution("a.json", problem, result)
        assert gs.solve(problem, start=result).steps == gs.solve(problem, start="a.json").steps == 0
        """,
    )
