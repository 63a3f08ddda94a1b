"""The sparse factorisation and its orders, against dense algebra."""

import math

import numpy as np
import pytest
import scipy.sparse as sp

from gpusaddle.backends import cpu, cpu_backend
from gpusaddle.backends.budget import Budget, OutOfTime
from gpusaddle.linalg import ldl, ordering
from gpusaddle.linalg.ordering import Graph, Limits


def grid(side):
    path = sp.eye_array(side - 1, side) - sp.eye_array(side - 1, side, k=1)
    return sp.vstack([sp.kron(path, sp.eye_array(side)), sp.kron(sp.eye_array(side), path)]).T


def bordered(rng):
    blocks = sp.block_diag([rng.standard_normal((5, 8)) for _ in range(60)])
    return sp.hstack([rng.standard_normal((300, 4)), blocks])


def commodities(rng):
    """Many panels of a few columns, each of which meets most rows of a wide one."""
    widths = rng.integers(3, 14, 30)
    own = sp.block_diag([rng.uniform(0.1, 0.3, (k, k + 1)) for k in widths], format="csr")
    return sp.vstack([own, 0.2 * sp.random_array((150, own.shape[1]), density=0.15, rng=rng)])


def scattered(shape, density):
    return lambda rng: sp.random_array(shape, density=density, rng=rng)


MATRICES = {
    "thin": lambda rng: sp.eye_array(700, 701) + sp.eye_array(700, 701, k=1),
    "grid": lambda rng: grid(22),
    "fat": scattered((400, 900), 0.02),
    "tall": scattered((1200, 130), 0.03),
    "long columns": scattered((230, 500), 0.3),
    "dense": scattered((101, 103), 1),
    "dense columns": bordered,
    "commodities": commodities,
    "empty": scattered((4, 5), 0),
    "no rows": lambda rng: sp.csr_array((0, 3)),
}


def graph_of(K):
    return Graph(K.indptr.astype(np.int64), K.indices.astype(np.int32))


def analysed(A, threads=2, flops=math.inf, memory=1e10, budget=None):
    K = sp.block_array([[None, A.T], [A, None]], format="csr")
    analysis, values = ldl.Analysis(graph_of(K), A.shape[1], memory), np.split(K.data, [A.nnz])
    return K, analysis.within(cpu_backend(budget, threads), Limits(flops), lambda: values)


def signs(A):
    return np.append(-np.ones(A.shape[1]), np.ones(A.shape[0]))


def solved(factors, b):
    x = np.zeros_like(b)
    factors.bind(b, x)()
    return x


@pytest.mark.parametrize("kernels", [8, 4, 2, "none"])
@pytest.mark.parametrize("name", MATRICES)
def test_each_new_diagonal_is_solved_as_dense_algebra_does(name, kernels, monkeypatch):
    if kernels == "none":
        monkeypatch.setattr(cpu, "native", None)
    monkeypatch.setattr(ldl, "LANES", kernels)
    rng = np.random.default_rng(0)
    K, factors = analysed(A := sp.csr_array(MATRICES[name](rng)))
    for _ in range(2):
        diagonal, b = signs(A) * rng.uniform(0.1, 10, K.shape[0]), rng.standard_normal(K.shape[0])
        assert factors.factor(diagonal, 0.0) and not factors.lost_pivots
        wanted = np.linalg.solve(K.toarray() + np.diag(diagonal), b)
        assert solved(factors, b) == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize("kernels", [8, 4, 2])
@pytest.mark.parametrize("name", MATRICES)
def test_a_factor_in_float32_has_half_the_digits(name, kernels, monkeypatch):
    monkeypatch.setattr(ldl, "LANES", kernels)
    K, factors = analysed(A := sp.csr_array(MATRICES[name](rng := np.random.default_rng(0))))
    diagonal, b = signs(A) * rng.uniform(1, 10, K.shape[0]), rng.standard_normal(K.shape[0])
    wanted = np.linalg.solve(K.toarray() + np.diag(diagonal), b)
    for single, accuracy in (True, 1e-4), (False, 1e-9), (True, 1e-4):
        assert factors.factor(diagonal, 0.0, single)
        assert solved(factors, b) == pytest.approx(wanted, abs=accuracy)


@pytest.mark.parametrize("seed", range(20))
def test_the_counts_of_any_order_are_those_of_a_dense_factor(seed):
    rng, size = np.random.default_rng(seed), 60
    half = sp.triu(sp.random_array((size, size), density=0.01 * (1 + seed), rng=rng), 1)
    K, order = sp.csr_array(half + half.T), rng.permutation(size).astype(np.int32)
    tree = cpu.native.ldl.Tree(K.indptr.astype(np.int64), K.indices, order)
    L = np.linalg.cholesky((size * np.eye(size) - K.toarray())[order][:, order])
    below = np.count_nonzero(L, axis=0) - 1
    assert (tree.entries, tree.flops) == (below.sum(), (below**2).sum())


def test_the_answer_does_not_depend_on_the_threads():
    A = sp.csr_array(grid(90))
    answers = []
    for threads in (1, 2, 5):
        _, factors = analysed(A, threads)
        factors.factor(signs(A), 0.0)
        answers.append(solved(factors, np.sin(np.arange(sum(A.shape)))))
    assert np.array_equal(answers[0], answers[1]) and np.array_equal(answers[0], answers[2])


def test_nested_dissection_replaces_a_worse_order(monkeypatch):
    monkeypatch.setattr(ordering, "DISSECTION_FLOPS", 0)
    path = sp.eye_array(19, 20) - sp.eye_array(19, 20, k=1)
    cube = sp.hstack([sp.kron(grid(20), sp.eye_array(20)), sp.kron(sp.eye_array(400), path.T)])
    K, factors = analysed(A := sp.csr_array(cube))
    greedy, b = factors.flops, np.ones(K.shape[0])
    assert factors.factor(signs(A), 0.0) and factors.flops < greedy
    x = solved(factors, b)
    assert K @ x + signs(A) * x == pytest.approx(b)


def test_a_singular_matrix_is_noticed_and_a_consistent_system_still_solved():
    rows = np.random.default_rng(0).integers(-3, 4, (6, 40)).astype(float)
    K, factors = analysed(A := sp.csr_array(np.vstack([rows, rows[0], rows[1] - rows[2]])))
    diagonal = np.minimum(signs(A), 0)
    assert factors.factor(diagonal, 1e-14) and factors.lost_pivots == 2
    b = K @ np.ones(48) + diagonal
    x = solved(factors, b)
    assert K @ x + diagonal * x == pytest.approx(b, abs=1e-8)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("where", [0, 450, -1])
def test_a_diagonal_that_is_not_finite_is_refused_and_leaves_no_trace(where, value):
    K, factors = analysed(A := sp.csr_array(MATRICES["fat"](np.random.default_rng(0))))
    diagonal, b = signs(A), np.ones(K.shape[0])
    diagonal[where] *= value
    assert not factors.factor(diagonal, 0.0)
    assert factors.factor(signs(A), 0.0)
    x = solved(factors, b)
    assert K @ x + signs(A) * x == pytest.approx(b)


def test_a_nan_entry_and_an_empty_zero_row_are_refused():
    A = sp.csr_array([[1.0, np.nan], [0, 1]])
    assert not analysed(A)[1].factor(signs(A), 0.0)
    assert not analysed(sp.csr_array([[1.0, 1], [0, 0]]))[1].factor(np.array([-1.0, -1, 1, 0]), 0.0)


def test_the_form_follows_the_counts():
    def order(A):
        analysis = ldl.Analysis(graph_of(analysed(A)[0]), A.shape[1], 1e10)
        return analysis.order(Budget(), 2, Limits())

    wide = sp.csr_array(scattered((60, 3000), 0.05)(np.random.default_rng(0)))
    assert order(wide).form == ordering.ROWS
    tall = order(sp.csr_array(wide.T))
    assert tall.form != ordering.ROWS and tall.tree.entries < wide.nnz + 60**2


def test_what_is_too_dear_or_too_large_is_refused():
    A = sp.csr_array(MATRICES["fat"](np.random.default_rng(0)))
    _, factors = analysed(A)
    assert analysed(A, flops=1.1 * factors.flops)[1] and not analysed(A, flops=factors.flops / 2)[1]
    assert not analysed(A, memory=8 * factors.entries)[1]


def test_a_limit_ends_a_long_analysis():
    rng, size = np.random.default_rng(0), 300_000
    entries = np.ones(4 * size), rng.integers(size, size=(2, 4 * size))
    with pytest.raises(OutOfTime):
        analysed(sp.csr_array(entries, shape=(size, size)), budget=Budget(0))


def test_an_ordering_goes_on_from_where_its_limit_stopped_it():
    K, whole = analysed(A := sp.csr_array(grid(40)))
    analysis = ldl.Analysis(graph_of(K), A.shape[1], 1e10)
    assert analysis.order(Budget(), 2, Limits(effort=1e5)) is None and analysis.unfinished
    assert analysis.order(Budget(), 2, Limits(whole.flops / 10)) is None and not analysis.unfinished
    assert analysis.order(Budget(), 2, Limits()).tree.flops == whole.flops


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("kinds", [1, 3])
def test_blocks_of_one_pattern_are_ordered_once_and_their_border_last(kinds, threads):
    blocks = [abs(M := grid(5 + k % kinds)) @ abs(M).T for k in range(400)]
    inner = sp.csr_array(sp.block_diag(blocks))
    links = sp.hstack([sp.eye_array(2, block.shape[0]) for block in blocks])
    K = sp.csr_array(sp.triu(sp.block_array([[inner, links.T], [links, None]]), 1))
    graph = graph_of(sp.csr_array(K + K.T))
    greedy = cpu.native.ldl.BlockOrder(graph.starts, graph.neighbours, threads)
    assert not greedy.run(threads, math.inf, 100, stop := cpu.native.Interrupt())
    assert greedy.run(threads, math.inf, math.inf, stop) and greedy.patterns == kinds
    order = greedy.order()
    assert sorted(order) == list(range(graph.size)) and min(order[-2:]) == graph.size - 2
    tree = cpu.native.ldl.Tree(graph.starts, graph.neighbours, order)
    natural = cpu.native.ldl.Tree(graph.starts, graph.neighbours, np.sort(order))
    assert tree.flops < 0.8 * natural.flops


def test_a_freed_factor_solves_nothing_until_it_is_made_again():
    K, factors = analysed(A := sp.csr_array(grid(10)))
    factors.factor(signs(A), 0.0)
    first = solved(factors, b := np.ones(K.shape[0]))
    factors.free()
    with pytest.raises(RuntimeError, match="without a factor"):
        solved(factors, b)
    assert factors.factor(signs(A), 0.0) and np.array_equal(solved(factors, b), first)


def test_linking_rows_add_flops_only_in_proportion_to_the_blocks():
    def flops(count):
        links = sp.csr_array(np.tile(np.eye(1, 24), (3, count)))
        return analysed(sp.vstack([sp.block_diag([grid(4)] * count), links], "csr"))[1].flops

    assert flops(2000) < 11 * flops(200)
