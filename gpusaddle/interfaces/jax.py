"""A solve as a JAX function, under `grad`, `jvp`, `jit` and `vmap`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import needs_extra
from .layer import LAYER_OPTIONS, Layer, Solved

with needs_extra("jax"):
    import jax
    import jax.numpy as jnp

__all__ = ["solve"]


class _OnHost:
    """Callbacks on the host. Under `vmap` all of their arguments get the same further axes."""

    def __init__(self, layer: Layer, dtype: Any) -> None:
        self._layer, self._dtype = layer, dtype
        self._last: tuple[list[Any], Solved] | None = None  # a derivative follows its own solve
        m, n = layer.problem.shape
        self._point = [(*layer.members, n), (*layer.members, m)]
        self.shapes = [(*layer.members, *layer.own[name]) for name in layer.names]

    def _solved(self, values: list[Any]) -> Solved:
        last, layer = self._last, self._layer
        if not (last and all(map(np.array_equal, last[0], values))):
            members = values[0].shape[: values[0].ndim - len(layer.own[layer.names[0]])]
            self._last = last = values, layer.run(values, members)
        return last[1]

    def _call(
        self, work: Callable[..., Any], shapes: list[Any], values: Any, others: Any
    ) -> list[Any]:
        def callback(values: Any, others: Any) -> list[Any]:
            found = work(self._solved([np.array(v) for v in values]), *map(np.asarray, others))
            return [np.asarray(array, self._dtype) for array in found]

        kinds = [jax.ShapeDtypeStruct(shape, self._dtype) for shape in shapes]
        return jax.pure_callback(callback, kinds, values, others, vmap_method="broadcast_all")

    def point(self, values: Any) -> list[Any]:
        return self._call(Solved.point, self._point, values, [])

    def forward(self, values: Any, changes: Any) -> list[Any]:
        def work(solved: Solved, *changes: Any) -> Any:
            return solved.forward(dict(zip(self._layer.names, changes, strict=True)))

        return self._call(work, self._point, values, changes)

    def backward(self, values: Any, gradients: Any) -> list[Any]:
        def work(solved: Solved, gx: Any, gy: Any) -> Any:
            return map(solved.backward(gx, gy).get, self._layer.names)

        return self._call(work, self.shapes, values, gradients)


def _linear(host: _OnHost, values: Any, changes: Any, point: Any) -> Any:
    """The forward derivative, as a linear map that JAX can transpose and map over.

    It is the lower half of the solution of [[I, 0], [−J, I]]·v = (changes, 0).
    """

    def add(a: Any, b: Any) -> Any:
        return jax.tree.map(jnp.add, a, b)

    zero = changes[0].ravel()[:0].sum()  # which JAX must see to be linear in the changes
    _, moved = jax.lax.custom_linear_solve(
        lambda v: v,  # JAX would use the matrix itself only for second derivatives
        (changes, [jnp.broadcast_to(zero, part.shape) for part in point]),
        lambda _, b: (b[0], add(b[1], host.forward(values, b[0]))),
        lambda _, b: (add(b[0], host.backward(values, b[1])), b[1]),
    )
    return moved


def solve(problem: Any, *, smoothing: float = 0.0, **arguments: Any) -> tuple[Any, Any]:
    """x and y of the problem with these arrays as its numeric arguments, differentiably.

    Those with a leading axis make a batch, and so does `vmap`. With `smoothing`, x and y are the
    point of the central path. Other keywords, such as `tol`, go to `gs.solve`.
    """
    options = {name: arguments.pop(name) for name in LAYER_OPTIONS if name in arguments}
    given = [jnp.asarray(value) for value in arguments.values()]
    shapes = {k: v.shape for k, v in zip(arguments, given, strict=True)}
    layer = Layer(problem, shapes, smoothing, options)
    dtype = jnp.result_type(float, *given)
    host = _OnHost(layer, dtype)
    point = jax.custom_jvp(host.point)

    @point.defjvp
    def _(primals: Any, tangents: Any) -> Any:
        found = point(*primals)
        return found, _linear(host, primals[0], tangents[0], found)

    pairs = zip(given, host.shapes, strict=True)
    x, y = point([jnp.broadcast_to(v.astype(dtype), shape) for v, shape in pairs])
    return x, y
