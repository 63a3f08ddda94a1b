"""A solve as a JAX function, under `grad`, `jvp`, `jit` and `vmap`.

It is three primitives: the solve, and its derivative in each direction. Their operands are the
layer's arguments, and then what the derivative is linear in. Outside `jit` nothing is compiled.
"""

import weakref
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..backends import HostArray
from ..backends.arrays import adopted, at_home
from ..errors import InputTypeError, needs_extra
from .layer import LAYER_OPTIONS, ONLY_ONCE, Argument, Layer, Shape, Solved

with needs_extra("jax"):
    import jax
    import jax.numpy as jnp
    from jax.extend.core import Primitive
    from jax.interpreters import ad, batching, mlir

__all__ = ["solve"]


class _Layer(Layer):
    """A compiled program calls it again and again. So it knows its last solve by the values."""

    _last: tuple[list[HostArray], Solved] | None = None

    def solved(self, values: list[HostArray]) -> Solved:
        pairs, last = zip(values, self.own, strict=True), self._last
        known_by = [_without_ones(v, len(own)) for v, own in pairs]
        if not (last and all(map(_is_equal, last[0], known_by))):
            self._last = last = known_by, Solved(self, values)
        return last[1]

    def forget(self) -> None:
        self._last = None


def _without_ones(values: Any, kept: int) -> Any:
    """Leading axes of length 1 change no problem."""
    while values.ndim > kept and len(values) == 1:
        values = values[0, ...]
    return values


def _is_equal(one: Any, other: Any) -> bool:
    with at_home(one) as xp:
        return type(one) is type(other) and bool(xp.array_equal(one, other))


def _wide(operand: Any, stays: bool) -> Any:
    """A copy in float64: on the host, unless it `stays` on a GPU and CuPy can take it."""
    view = adopted(operand) if stays else operand
    with at_home(view) as xp:
        return xp.array(view, dtype=np.float64)


def _on_host(kind: str, *operands: Any, layer: _Layer, moving: Sequence[int]) -> list[Any]:
    arrays = [_wide(v, layer.names[k : k + 1] == ["A"]) for k, v in enumerate(operands)]
    values, directions = arrays[: len(layer.names)], arrays[len(layer.names) :]
    problems = layer.leading(values, layer.own)
    found = layer.run(kind, moving, layer.solved(values), problems, directions)
    return [v.astype(operands[0].dtype) for v in found]


def _results(kind: str, *operands: Any, layer: Layer, moving: Sequence[int]) -> list[Any]:
    changes = [layer.own[k] for k in moving]
    given, found = (layer.point, changes) if kind == "backward" else (changes, layer.point)
    leading = layer.leading(operands, layer.own + given)
    return [jax.core.ShapedArray(leading + shape, operands[0].dtype) for shape in found]


def _eager(kind: str, *operands: Any, **parameters: Any) -> list[Any]:
    # JAX's caches keep the layer. Its solve is needed only while the first operand lives.
    weakref.finalize(operands[0], parameters["layer"].forget)
    return jax.device_put(_on_host(kind, *operands, **parameters))


def _compiled(kind: str, *operands: Any, **parameters: Any) -> list[Any]:
    results = [
        jax.ShapeDtypeStruct(v.shape, v.dtype) for v in _results(kind, *operands, **parameters)
    ]
    return jax.pure_callback(partial(_on_host, kind, **parameters), results, *operands)


def _mapped(primitive: Any, operands: Any, axes: Any, **parameters: Any) -> Any:
    pairs = zip(operands, axes, strict=True)
    in_front = [v[None] if axis is None else jnp.moveaxis(v, axis, 0) for v, axis in pairs]
    found = primitive.bind(*in_front, **parameters)
    return found, [0] * len(found)


def _primitive(kind: str) -> Any:
    primitive = Primitive(f"gpusaddle_{kind}")
    primitive.multiple_results = True
    primitive.def_impl(partial(_eager, kind))
    primitive.def_abstract_eval(partial(_results, kind))
    mlir.register_lowering(primitive, mlir.lower_fun(partial(_compiled, kind)))
    batching.primitive_batchers[primitive] = partial(_mapped, primitive)
    return primitive


_solution, _forward, _backward = map(_primitive, ("solution", "forward", "backward"))


def _solution_jvp(values: Any, tangents: Any, *, layer: Layer, moving: Sequence[int]) -> Any:
    point = _solution.bind(*values, layer=layer, moving=moving)
    changes = {k: v for k, v in enumerate(tangents) if type(v) is not ad.Zero}
    return point, _forward.bind(*values, *changes.values(), layer=layer, moving=tuple(changes))


def _linear_jvp(primitive: Any, operands: Any, tangents: Any, **parameters: Any) -> Any:
    count = len(parameters["layer"].names)
    if any(type(tangent) is not ad.Zero for tangent in tangents[:count]):
        raise NotImplementedError(ONLY_ONCE)
    moved = *operands[:count], *map(ad.instantiate_zeros, tangents[count:])
    return primitive.bind(*operands, **parameters), primitive.bind(*moved, **parameters)


def _transposed(adjoint: Any, cotangents: Any, *operands: Any, **parameters: Any) -> list[Any]:
    count = len(parameters["layer"].names)
    found = adjoint.bind(*operands[:count], *map(ad.instantiate_zeros, cotangents), **parameters)
    pairs = zip(found, operands[count:], strict=True)
    return [None] * count + [
        _summed(v, own.aval.shape) if ad.is_undefined_primal(own) else None for v, own in pairs
    ]


def _summed(v: Any, shape: Shape) -> Any:
    """Over the axes along which an operand was shared."""
    axes = [k for k, size in enumerate(shape) if size != v.shape[k]]
    return v.sum(axes, keepdims=True) if axes else v


ad.primitive_jvps[_solution] = _solution_jvp
for _linear, _adjoint in ((_forward, _backward), (_backward, _forward)):
    ad.primitive_jvps[_linear] = partial(_linear_jvp, _linear)
    ad.primitive_transposes[_linear] = partial(_transposed, _adjoint)


def _array(name: str, value: Any) -> Any:
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputTypeError(f"{name} must be an array of real numbers: {error}") from None
    if jnp.iscomplexobj(array):
        raise InputTypeError(f"{name} must be an array of real numbers, not of {array.dtype}")
    return array


def _described(array: Any) -> Argument:
    inexact = jnp.issubdtype(array.dtype, jnp.floating)
    return Argument(array.shape, float(jnp.finfo(array.dtype).eps) if inexact else 0.0)


def solve(problem: Any, *, smoothing: float = 0.0, **arguments: Any) -> tuple[Any, Any]:
    """x and y of the problem with these arrays as its numeric arguments, differentiably.

    Those with a leading axis make a batch, and so does `vmap`. With `smoothing`, x and y are the
    point of the central path. Other keywords, such as `tol`, go to `gs.solve`.
    """
    options = {name: arguments.pop(name) for name in LAYER_OPTIONS if name in arguments}
    given = {name: _array(name, value) for name, value in arguments.items()}
    layer = _Layer(problem, {k: _described(v) for k, v in given.items()}, smoothing, options)
    dtype = jnp.result_type(float, *given.values())
    wide = jnp.promote_types(dtype, jnp.float32)  # so that shared gradients are summed in it
    parts = zip(given.values(), layer.views, layer.shapes, strict=True)
    values = [jnp.broadcast_to(v.astype(wide).reshape(view), shape) for v, view, shape in parts]
    x, y = _solution.bind(values[0].copy(), *values[1:], layer=layer, moving=())
    return x.astype(dtype), y.astype(dtype)
