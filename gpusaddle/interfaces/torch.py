"""A solve as a layer of a PyTorch model."""

from typing import Any

from ..errors import needs_extra
from .layer import LAYER_OPTIONS, Layer

with needs_extra("torch"):
    import torch

__all__ = ["solve"]


def _numpy(tensor: Any) -> Any:
    return tensor.detach().to("cpu", torch.float64).numpy()


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, layer: Layer, *tensors: Any) -> Any:
        context.layer, context.kinds = layer, [(t.device, t.dtype, t.shape) for t in tensors]
        # Copies, since the tensors may be changed in place before the backward pass.
        context.solved = layer.run([_numpy(t).copy() for t in tensors], layer.members)
        return _outputs(context, context.solved.point())

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, gx: Any, gy: Any) -> Any:
        found = context.solved.backward(_numpy(gx), _numpy(gy))
        pairs = zip(context.layer.names, context.kinds, strict=True)
        return None, *(
            torch.as_tensor(found[name]).sum_to_size(shape).to(device, dtype)
            for name, (device, dtype, shape) in pairs
        )

    @staticmethod
    def jvp(context: Any, _: Any, *tangents: Any) -> Any:
        pairs = zip(context.layer.names, tangents, strict=True)
        changes = {name: _numpy(t) for name, t in pairs if t is not None}
        return _outputs(context, context.solved.forward(changes))


def _outputs(context: Any, arrays: Any) -> Any:
    device, dtype, _ = context.kinds[0]
    dtype = dtype if dtype.is_floating_point else torch.float64
    return tuple(torch.tensor(array, device=device, dtype=dtype) for array in arrays)


def solve(problem: Any, *, smoothing: float = 0.0, **arguments: Any) -> tuple[Any, Any]:
    """x and y of the problem with these tensors as its numeric arguments, differentiably.

    Those with a leading axis make a batch. With `smoothing`, x and y are the point of the central
    path. Other keywords, such as `tol`, go to `gs.solve`.
    """
    options = {name: arguments.pop(name) for name in LAYER_OPTIONS if name in arguments}
    tensors = [
        v if torch.is_tensor(v) else torch.tensor(v, dtype=torch.float64)
        for v in arguments.values()
    ]
    shapes = {name: tuple(t.shape) for name, t in zip(arguments, tensors, strict=True)}
    return _Solve.apply(Layer(problem, shapes, smoothing, options), *tensors)
