"""The layers for JAX and PyTorch, each in a process of its own."""

from pathlib import Path

import pytest

# The pair's x₀ is (b − c₀ + c₁)/2 while its row holds and no bound does.
SHARED = f"""
    import itertools, sys, warnings, numpy as np, pytest, scipy.sparse as sp
    sys.path.insert(0, {str(Path(__file__).parent)!r})
    from test_derivative import problem_of
    qp, lp, game = map(problem_of, ("QP", "max LP", "game"))
    costs = np.array([qp.c, qp.c + 0.1])
    pair = gs.QuadraticProgram([1, 1], [0.1, 0.2], [[1, 1]], 1, None, 0, 1)
    tree = gs.SequenceGame([[2, -1], [-1, 1]], [[1, 1]], [1], [[1, 1]], [1])
    margins = np.float32([0.1, 0.9, 0.3, 0.7])
    rows = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]]
    transport = gs.LinearProgram([1, 2, 3, 1], rows, 1, 1)
    jacobian = np.array([[-0.5, 0.5], [0.5, -0.5]])
    warnings.simplefilter("error", gs.InputWarning)
    def close(found, wanted, tolerance=1e-6):
        assert np.shape(found) == np.shape(wanted), found
        assert np.allclose(np.array(found.tolist()), wanted, rtol=0, atol=tolerance), found
"""

JAX = SHARED + """
    import jax, jax.numpy as jnp
    from gpusaddle.interfaces.jax import solve
    x_of = lambda c, b=1.0, **more: solve(pair, c=c, row_lower=b, **more)[0]
    c = jnp.array(pair.c)
"""  # fmt: skip

TORCH = SHARED + """
    import torch
    from torch import func
    from torch.autograd import functional
    from gpusaddle.interfaces.torch import solve
    x_of = lambda c, b=1.0, **more: solve(pair, c=c, row_lower=b, **more)[0]
    c = torch.tensor(pair.c)
"""  # fmt: skip


def test_jax_agrees_with_differences(in_new_process):
    in_new_process("jax", JAX + """
    import jax.test_util
    jax.config.update("jax_enable_x64", True)
    check = lambda f, *a: jax.test_util.check_grads(f, a, 1, eps=1e-5, atol=1e-4, rtol=1e-4)
    check(lambda Q, c, A: solve(qp, Q=Q, c=c, A=A), qp.Q, costs, qp.A)
    check(lambda c: solve(lp, c=c, smoothing=0.1), lp.c)
    check(lambda A: solve(game, A=A), game.A)
    loss = lambda c: sum((part**2).sum() for part in solve(qp, c=c))
    mapped = jax.jit(jax.vmap(jax.grad(loss)))(costs)
    assert np.allclose(mapped, jax.grad(loss)(costs)) and abs(mapped).max() > 1e-3
    """)  # fmt: skip


def test_jax_takes_any_mix_of_constants_transforms_and_types(in_new_process):
    in_new_process("jax", JAX + """
    sides = jnp.array([[1.0], [1.5], [0.5]])
    for wrap in (lambda f: f, jax.jit):
        close(wrap(jax.grad(lambda c: x_of(c)[0]))(c), [-0.5, 0.5])
        close(wrap(jax.grad(lambda b: x_of(c, b)[0]))(1.0), 0.5)
        close(wrap(jax.jacfwd(x_of))(c), jacobian)
        close(wrap(jax.jacrev(x_of))(c), jacobian)
        close(wrap(jax.jacrev(lambda c: x_of(c, sides)))(c), [jacobian] * 3)
        close(wrap(jax.vmap(jax.jacrev(x_of), (None, 0)))(c, sides), [jacobian] * 3)
        mapped = lambda c: jax.vmap(x_of, (None, 0))(c, sides)[:, 0].sum()
        close(wrap(jax.grad(mapped))(c), [-1.5, 1.5])
        close(wrap(jax.grad(jax.checkpoint(lambda c: x_of(c)[0])))(c), [-0.5, 0.5])

        with pytest.warns(gs.InputWarning, match="1 infeasible"):
            feasible = lambda c: x_of(c, jnp.array([1, 3, 1.5]))[::2, 0].sum()
            close(wrap(jax.grad(feasible))(c), [-1, 1])
        for outer, inner in itertools.product((jax.jacrev, jax.jacfwd), repeat=2):
            with pytest.raises(NotImplementedError, match="no second derivative"):
                wrap(outer(inner(lambda c: x_of(c)[0] ** 2)))(c)

    for kind in (jnp.bfloat16, jnp.float16):
        assert x_of(c.astype(kind)).dtype == kind
        close(jax.grad(lambda c: x_of(c)[0])(c.astype(kind)), [-0.5, 0.5])
    assert x_of(c.astype(jnp.float16), jnp.ones(1)).dtype == jnp.float32
    close(solve(transport, row_lower=margins, row_upper=margins)[0], [0.1, 0, 0.2, 0.7])
    with pytest.raises(gs.InputError, match="a layer takes an LP"):
        solve(tree, A=tree.A)
    with pytest.raises(gs.InputError, match="is infeasible"):
        x_of(c, 3.0)
    with pytest.warns(gs.InputWarning, match="kink"):
        jax.grad(lambda c: x_of(c)[0])(jnp.array([0.0, 1.0]))
    """)  # fmt: skip


def test_jax_compiles_and_keeps_nothing_for_each_call_outside_jit(in_new_process):
    in_new_process("jax", JAX + """
    import gc
    from gpusaddle.interfaces.layer import Solved
    gradient, events = jax.grad(lambda c: x_of(c)[0]), []
    gradient(c + 0.0)
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    for k in range(5):
        gradient(c + 0.01 * k)
    gc.collect()
    assert not [name for name in events if "backend_compile" in name]
    assert not [own for own in gc.get_objects() if type(own) is Solved]
    jax.jit(gradient)(c)
    assert [name for name in events if "backend_compile" in name]
    """)  # fmt: skip


@pytest.mark.torch
def test_torch_agrees_with_differences(in_new_process):
    in_new_process("torch", TORCH + """
    def check(f, *arrays):
        tensors = [torch.tensor(a, requires_grad=True) for a in arrays]
        assert torch.autograd.gradcheck(f, tensors, check_forward_ad=True)
    check(lambda Q, c, A, u: solve(qp, Q=Q, c=c, A=A, upper=u), qp.Q, costs, qp.A, qp.upper)
    check(lambda c: solve(lp, c=c, smoothing=0.1), lp.c)
    check(lambda A: solve(game, A=A), game.A)
    zeros = torch.zeros(2)
    saddle = gs.from_torch(lambda x, y: (x - 1) @ (x - 1) + x @ y - y @ y, zeros, zeros)
    assert np.allclose(gs.solve(saddle).x, 0.8)
    """)  # fmt: skip


@pytest.mark.torch
def test_torch_takes_its_transforms_and_types(in_new_process):
    in_new_process("torch", TORCH + """
    sides, first = torch.tensor([[1.0], [1.5], [0.5]]), torch.eye(2).double()[0]
    close(func.grad(lambda c: x_of(c)[0])(c), [-0.5, 0.5])
    close(func.grad(lambda b: x_of(c, b)[0])(torch.tensor(1.0)), 0.5)
    close(func.jvp(x_of, (c,), (first,))[1], [-0.5, 0.5])
    close(functional.jvp(x_of, c, first)[1], [-0.5, 0.5])
    close(functional.jacobian(x_of, c), jacobian)
    with pytest.raises(NotImplementedError, match="torch.func.jacrev"):
        functional.jacobian(x_of, c, vectorize=True)
    with pytest.raises(NotImplementedError, match="torch.func.jvp"):
        func.linearize(x_of, c)
    for jacobian_of in (func.jacrev, func.jacfwd):
        close(jacobian_of(x_of)(c), jacobian)
        close(jacobian_of(lambda c: x_of(c, sides))(c), [jacobian] * 3)
        close(func.vmap(jacobian_of(x_of), (None, 0))(c, sides), [jacobian] * 3)
    close(func.grad(lambda c: func.vmap(x_of, (None, 0))(c, sides)[:, 0].sum())(c), [-1.5, 1.5])

    graphs, learnt = [], c.clone().requires_grad_()
    def backend(graph, _):
        graphs.append(graph)
        return graph.forward
    torch.compile(lambda c: 2 * x_of(c * 1)[0], backend=backend)(learnt).backward()
    close(learnt.grad, [-1, 1])
    assert len(graphs) == 2  # before the layer and after it, and none of its own
    torch.compile(lambda c: x_of(c * 1)[0].backward(), backend="eager")(learnt)
    close(learnt.grad, [-1.5, 1.5])
    close(torch.compile(func.grad(lambda c: x_of(c)[0]), backend="aot_eager")(c), [-0.5, 0.5])

    with pytest.warns(gs.InputWarning, match="1 infeasible"):
        b = torch.tensor([1, 3, 1.5])
        close(func.grad(lambda c: x_of(c, b)[::2, 0].sum())(c), [-1, 1])
        close(func.grad(lambda b: (x_of(c, b) ** 2)[::2].sum())(b), [1, 0, 1.5])
        assert func.grad(lambda b: x_of(c, b).sum())(b).isnan().tolist() == [False, True, False]

    for kind in (torch.bfloat16, torch.float16, torch.float32):
        assert x_of(c.to(kind)).dtype == kind
        close(func.grad(lambda c: x_of(c)[0])(c.to(kind)), [-0.5, 0.5])
    assert x_of(c.half(), torch.ones(1).double()).dtype == torch.float64
    rounded = torch.tensor(margins)
    close(solve(transport, row_lower=rounded, row_upper=rounded)[0], [0.1, 0, 0.2, 0.7])
    with pytest.raises(gs.InputError, match="a layer takes an LP"):
        solve(tree, A=torch.tensor(tree.A))
    """)  # fmt: skip


@pytest.mark.torch
def test_torch_keeps_its_own_solve_and_frees_it_with_the_graph(in_new_process):
    in_new_process("torch", TORCH + """
    import gc
    from torch.utils.checkpoint import checkpoint
    from gpusaddle.interfaces.layer import Solved
    gc.disable()
    learnt = c.clone().requires_grad_()
    x = x_of(costs := learnt * 1, threads=2.0)
    costs[0] += 5
    x *= 2
    for _ in range(2):
        close(*torch.autograd.grad(x[0], learnt, retain_graph=True), [-1, 1])
    del x
    assert not [own for own in gc.get_objects() if type(own) is Solved]
    for reentrant in (False, True):
        learnt.grad = None
        checkpoint(x_of, learnt, use_reentrant=reentrant)[0].backward()
        close(learnt.grad, [-0.5, 0.5])
    traced = torch.jit.trace(x_of, c, check_trace=False)
    x, _ = traced(learnt), traced(c + torch.tensor([5, 0]))
    close(*torch.autograd.grad(x[0], learnt), [-0.5, 0.5])
    """)  # fmt: skip


@pytest.mark.torch
def test_torch_refuses_a_second_derivative_by_every_route(in_new_process):
    in_new_process("torch", TORCH + """
    def penalised(f):
        learnt = c.clone().requires_grad_()
        (gradient,) = torch.autograd.grad(f(learnt), learnt, create_graph=True)
        (f(learnt) + gradient @ gradient).backward()

    routes = [penalised, lambda f: functional.hessian(f, c), lambda f: functional.hvp(f, c, c)]
    routes += [lambda f: functional.vhp(f, c, c), lambda f: func.hessian(f)(c)]
    for outer in (func.jacrev, func.jacfwd):
        for inner in (func.jacrev, func.jacfwd):
            routes.append(lambda f, outer=outer, inner=inner: outer(inner(f))(c))
    for route in routes:
        for loss in (lambda c: x_of(c)[0], lambda c: x_of(c)[0] ** 2):
            with pytest.raises(NotImplementedError, match="no second derivative"):
                route(loss)
    """)  # fmt: skip
