"""Checking hand-written derivatives, and doing without them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends import HostArray, cpu_backend
from ..errors import needs_extra
from ..minimax.lagrangian import CENTRAL_STEP, UserLagrangian
from ..problems import validation
from ..problems.domains import Box
from ..problems.minimax import Minimax
from ..problems.shapes import Shape, flat_point, leaves

EVERY_ENTRY = 200  # up to this many variables each is checked alone; beyond, random directions
GRADIENT_AGREEMENT = 1e-5
Function = Callable[[HostArray], Any]


@dataclass(frozen=True)
class GradientCheck:
    """Each derivative's worst relative error against central differences. True if all agree."""

    errors: dict[str, float]
    message: str

    def __bool__(self) -> bool:
        return all(error <= GRADIENT_AGREEMENT for error in self.errors.values())


def check_gradient(problem: Minimax, x: Any = None, y: Any = None) -> GradientCheck:
    """Check `gradient` against `value`, and `hessian` or `hvp` against `gradient`.

    Args:
        x, y: where to check. By default a little way from the start, whose zeros could hide a slip.

    >>> check_gradient(Minimax(lambda x, y: x @ y, lambda x, y: (y, -x), [1.0], [1.0])).message
    'gradient is off by 2.0e+00 along y[0]'
    """
    L, rng = UserLagrangian(cpu_backend(), problem), np.random.default_rng(0)
    parts = []
    x, y = flat_point(problem, x, y)
    for name, given, start in (("x", x, problem.x0), ("y", y, problem.y0)):
        if given is None:
            given = start + 1e-2 * (1 + np.abs(start)) * rng.uniform(0.5, 1, len(start))
        parts.append(validation.vector(name, given, len(start), f"{name}0 has {len(start)}"))
    z: Any = np.concatenate(parts)
    if L.size <= EVERY_ENTRY:
        labels = [f"x[{k}]" if k < L.nx else f"y[{k - L.nx}]" for k in range(L.size)]
        directions = np.eye(L.size)
    else:
        labels = ["x", "y"] * 4
        directions = rng.standard_normal((8, L.size)) * np.tile([L.J > 0, L.J < 0], (4, 1))

    directions = directions * (1 + np.abs(z))
    if L.region:
        z, reach = L.region.inward(L.region.project(z), 1e-3)
        moves = map(L.region.parallel, directions)
        directions = np.array([v * min(1, float(reach(v)) / CENTRAL_STEP) for v in moves])

    gradient = L.gradient(z)
    checks: dict[str, tuple[Function, Function]] = {"gradient": (L.value, lambda v: gradient @ v)}
    if problem.hessian or problem.hvp:
        checks["hessian" if problem.hessian else "hvp"] = L.gradient, L.hessian(z, gradient).product
    errors, faults = {}, []
    for name, (function, derivative) in checks.items():
        mismatches = [_mismatch(function, derivative, z, v) for v in directions]
        worst = int(np.argmax(mismatches))
        errors[name] = mismatches[worst]
        if not mismatches[worst] <= GRADIENT_AGREEMENT:
            faults.append(f"{name} is off by {mismatches[worst]:.1e} along {labels[worst]}")
    return GradientCheck(errors, "; ".join(faults) or "the derivatives agree with differences")


def _mismatch(function: Function, derivative: Function, z: HostArray, v: HostArray) -> float:
    ahead, behind = function(z + CENTRAL_STEP * v), function(z - CENTRAL_STEP * v)
    claimed, measured, norm = derivative(v), (ahead - behind) / (2 * CENTRAL_STEP), np.linalg.norm
    # Below this, the difference is rounding.
    floor = 1e-15 / CENTRAL_STEP / GRADIENT_AGREEMENT * norm(ahead) + 1e-300
    return float(norm(claimed - measured) / (max(norm(claimed), norm(measured)) + floor))


def _flat(function: Callable[[Any, Any], Any], x0: Any, y0: Any) -> tuple[Any, tuple[Shape, Shape]]:
    """The function of two vectors, and the shapes that it gives them."""
    shapes = Shape("x0", x0), Shape("y0", y0)
    return lambda x, y: function(shapes[0].restore(x), shapes[1].restore(y)).reshape(()), shapes


def _shaped(
    derivatives: list[Any], shapes: tuple[Shape, Shape], start: tuple[Any, Any], options: Any
) -> Minimax:
    for name, shape in zip("xy", shapes, strict=True):
        if isinstance(box := options.get(f"{name}_in"), Box):
            sides = (v if v is None else shape.flatten(v) for v in (box.lower, box.upper))
            options[f"{name}_in"] = Box(*sides)
        if f"nonnegative_{name}" in options:
            options[f"nonnegative_{name}"] = shape.flatten(options[f"nonnegative_{name}"]) != 0
    value, gradient, hvp = derivatives
    problem = Minimax(value, gradient, *map(Shape.flatten, shapes, start), hvp=hvp, **options)
    problem._shapes = shapes
    return problem


def from_jax(function: Callable[[Any, Any], Any], x0: Any, y0: Any, **options: Any) -> Minimax:
    """A `Minimax` from L(x, y) written in JAX. It is compiled, and evaluated in float64.

    `x0` and `y0` are the start: numbers, arrays, or dictionaries and lists of those. L gets, and a
    result has, the same shapes. `options` are other keywords of `Minimax`.

    >>> problem = from_jax(lambda x, y: x @ x + x @ y, [1.0], [1.0])  # doctest: +SKIP
    """
    with needs_extra("jax"):
        import jax

    function, shapes = _flat(function, x0, y0)
    gradient = jax.grad(function, argnums=(0, 1))

    def hvp(x: Any, y: Any, dx: Any, dy: Any) -> Any:
        return jax.jvp(gradient, (x, y), (dx, dy))[1]

    def on_numpy(traced: Callable[..., Any]) -> Callable[..., Any]:
        compiled = jax.jit(traced)

        def call(*vectors: HostArray) -> Any:
            with jax.enable_x64(True):
                return jax.tree.map(np.asarray, compiled(*vectors))

        return call

    return _shaped([*map(on_numpy, (function, gradient, hvp))], shapes, (x0, y0), options)


def from_torch(function: Callable[[Any, Any], Any], x0: Any, y0: Any, **options: Any) -> Minimax:
    """A `Minimax` from L(x, y) written in PyTorch. It gets float64 tensors on x0's device.

    The arguments and their use are those of `from_jax`.
    """
    with needs_extra("torch"):
        import torch

    device = next((leaf.device for leaf in leaves(x0) if isinstance(leaf, torch.Tensor)), None)
    function, shapes = _flat(function, x0, y0)
    gradient = torch.func.grad(function, argnums=(0, 1))

    def hvp(x: Any, y: Any, dx: Any, dy: Any) -> Any:
        return torch.func.vjp(gradient, x, y)[1]((dx, dy))

    def to_numpy(value: Any) -> Any:
        if isinstance(value, torch.Tensor):
            return value.detach().cpu().numpy()
        return tuple(map(to_numpy, value)) if isinstance(value, tuple) else value

    def on_numpy(traced: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *vectors: to_numpy(traced(*(torch.tensor(v, device=device) for v in vectors)))

    return _shaped([*map(on_numpy, (function, gradient, hvp))], shapes, (x0, y0), options)
