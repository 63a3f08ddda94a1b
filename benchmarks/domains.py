"""Gradients on the two examples, beside a tuned projected extragradient method; and a large
constrained minimisation beside SciPy's trust-constr."""

import argparse
import runpy
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from harness import isolated, print_header, print_row

import gpusaddle as gs
from gpusaddle.backends import cpu_backend
from gpusaddle.minimax.region import Region

EXAMPLES = Path(__file__).parents[1] / "examples"
TOL, MOST, LOOK, LIMIT = 1e-6, 5000, 100, 25


class Watch:
    """Counts gradients, until the projected one has fallen to `TOL` of the first."""

    def __init__(self, problem, most):
        self.problem, self.region = problem, Region(cpu_backend(), problem)
        self.count, self.most, self.first, self.reached, self.earlier = 0, most, None, None, np.inf

    def gradient(self, x, y):
        self.count += 1
        in_x, in_y = self.problem.gradient(x, y)
        z = np.append(x, y)
        size = np.linalg.norm(z - self.region.project(z - np.append(in_x, -in_y)))
        self.first = self.first or size
        if size <= TOL * self.first:
            self.reached = self.reached or self.count
        if self.count % LOOK == 0:  # a step that is too long circles, and gains nothing
            size, self.earlier = (np.inf if size > 0.9 * self.earlier else size), size
        if self.count >= self.most or not size < 1e6 * self.first:
            raise StopIteration
        return in_x, in_y


def extragradient(problem, eta, ratio, most):
    watch, nx = Watch(problem, most), len(problem.x0)
    z, signs = np.append(problem.x0, problem.y0), np.repeat([1, -ratio], [nx, len(problem.y0)])

    def step(at):
        return watch.region.project(z - eta * signs * np.append(*watch.gradient(at[:nx], at[nx:])))

    with suppress(StopIteration):
        while not watch.reached:
            z = step(step(z))
    return watch.reached


def tuned_extragradient(problem):
    """The best of a grid of fixed steps, with a step of its own for the maximiser."""
    best = None
    for ratio in (1000, 300, 100, 30):
        for eta in 2 ** (-np.arange(12) / 2):
            if found := extragradient(problem, eta, ratio, best or MOST):
                best = found
                break
    return best or f"> {MOST}"


def ours(problem, method):
    watch = Watch(problem, np.inf)
    watched = gs.Minimax(problem.value, watch.gradient, problem.x0, problem.y0, y_in=problem.y_in)
    status = gs.solve(watched, method, tol=TOL / 10).status
    return f"{watch.reached}; {watch.count} to `{status}`"


def chain(started, solver, n=100_000):
    """A hanging chain of quartic springs, with a nonlinear equation for each pair, and bounds."""
    goal, pairs = 1 + np.sin(np.arange(n)), sp.kron(sp.eye_array(n // 2), [[1.0, 1.0]], "csr")
    D = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n), format="csr")
    circles = scipy.optimize.NonlinearConstraint(
        lambda x: pairs @ x**2, 1, 1, jac=lambda x: pairs @ sp.diags_array(2 * x),
        hess=lambda x, y: sp.diags_array(2 * (y @ pairs)),
    )  # fmt: skip
    given = {
        "fun": lambda x: np.sum((x - goal) ** 2) / 2 + np.sum((D @ x) ** 4) / 4,
        "jac": lambda x: x - goal + (D @ x) ** 3 @ D,
        "hess": lambda x: sp.eye_array(n) + D.T @ sp.diags_array(3 * (D @ x) ** 2) @ D,
        "bounds": scipy.optimize.Bounds(0.2, np.inf),
    }
    minimize = gs.minimize if solver == "gpusaddle" else scipy.optimize.minimize
    started()
    start = time.perf_counter()
    found = minimize(x0=np.full(n, 0.5), method="trust-constr", constraints=circles, **given)
    facts = f"f = {found.fun:.6f}, violation {found.constr_violation:.0e}, success {found.success}"
    return f"{time.perf_counter() - start:.1f} s, {facts}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("examples", "chain"))
    if parser.parse_args().part == "chain":
        for solver in ("gpusaddle", "trust-constr"):
            print(f"{solver}: {isolated(chain, solver, limit=LIMIT) or f'> {LIMIT} s'}")
        return
    print_header("example", "quasi-newton", "implicit", "extragradient")
    for name in ("robust_regression", "adversarial_training"):
        problem = runpy.run_path(str(EXAMPLES / f"{name}.py"))["problem"]
        counts = (ours(problem, method) for method in ("quasi-newton", "implicit"))
        print_row(name, *counts, tuned_extragradient(problem))


if __name__ == "__main__":
    main()
