"""A solve as a layer of a PyTorch model, under autograd, `torch.func` and `torch.compile`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from ..errors import InputTypeError, needs_extra
from ..problems import validation
from .layer import LAYER_OPTIONS, ONLY_ONCE, Argument, Layer

with needs_extra("torch"):
    import torch

__all__ = ["solve"]

_ADJOINTS = {"forward": "backward", "backward": "forward"}


@dataclass(frozen=True)
class _Call:
    """A method of the layer: the solve, or its derivative in the arguments that are `moving`."""

    layer: Layer
    kind: str = "solution"
    moving: Sequence[int] = ()

    def __call__(self, *tensors: Any) -> Any:
        return _OnHost.apply(self, *tensors)


class _OnHost(torch.autograd.Function):
    """Its tensors are the layer's arguments, and then what a derivative is linear in."""

    @staticmethod
    def forward(call: Any, *tensors: Any) -> Any:
        found = call.layer.run(call.kind, call.moving, [*map(_numpy, tensors)])
        return tuple(map(torch.from_numpy, found))

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        context.call, context.shapes = inputs[0], [t.shape for t in inputs[1:]]
        values = inputs[1 : 1 + len(context.call.layer.names)]
        context.save_for_backward(*values)
        context.save_for_forward(*values)

    @staticmethod
    def backward(context: Any, *seeds: Any) -> Any:
        call, values = context.call, [*map(_Once.apply, context.saved_tensors)]
        if call.kind == "solution":
            moving = [k for k, needed in enumerate(context.needs_input_grad[1:]) if needed]
            gradients = _Call(call.layer, "backward", moving)(*values, *seeds)
            found = dict(zip(moving, gradients, strict=True))
        else:  # the arguments get zeros, which raise in `_Once` if anyone asks for them
            adjoint = _Call(call.layer, _ADJOINTS[call.kind], call.moving)(*values, *seeds)
            found = dict(enumerate([*map(torch.zeros_like, values), *adjoint]))
        pairs = enumerate(context.shapes)
        return None, *(found[k].sum_to_size(shape) if k in found else None for k, shape in pairs)

    @staticmethod
    def jvp(context: Any, _: Any, *tangents: Any) -> Any:
        call, values = context.call, [*map(_Once.apply, context.saved_tensors)]
        if call.kind == "solution":
            return _Call(call.layer, "forward", range(len(values)))(*values, *tangents)
        return call(*values, *tangents[len(values) :])

    @staticmethod
    def vmap(info: Any, axes: Any, call: Any, *tensors: Any) -> Any:
        pairs = zip(tensors, axes[1:], strict=True)
        found = call(*(t[None] if axis is None else t.movedim(axis, 0) for t, axis in pairs))
        return found, (0,) * len(found)


class _Once(torch.autograd.Function):
    """An argument on its way into a derivative. Only a second derivative comes through here."""

    generate_vmap_rule = True

    @staticmethod
    def forward(tensor: Any) -> Any:
        return tensor.view_as(tensor)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(context: Any, *gradients: Any) -> Any:
        raise NotImplementedError(ONLY_ONCE)

    @staticmethod
    def jvp(context: Any, *tangents: Any) -> Any:
        raise NotImplementedError(ONLY_ONCE)


def _numpy(tensor: Any) -> Any:
    try:
        return tensor.numpy(force=True)
    except RuntimeError as error:  # as under the older vmap, which skips our own rule
        remedy = "in place of vectorize=True or is_grads_batched=True, use torch.func.jacrev"
        raise NotImplementedError(f"the layer cannot read this tensor; {remedy}") from error


def _tensor(name: str, value: Any) -> Any:
    if not torch.is_tensor(value):
        return torch.tensor(validation.real_array(name, value).copy())
    if value.is_complex() or value.layout != torch.strided:
        kind = f"{value.dtype} in {value.layout}"
        raise InputTypeError(f"{name} must be a dense tensor of real numbers, not of {kind}")
    return value


def _described(tensor: Any, value: Any) -> Argument:
    is_float = torch.is_tensor(value) and value.is_floating_point()
    epsilon = torch.finfo(value.dtype).eps if is_float else validation.epsilon_of(value)
    return Argument(tuple(tensor.shape), epsilon)


@torch.compiler.disable
def solve(problem: Any, *, smoothing: float = 0.0, **arguments: Any) -> tuple[Any, Any]:
    """x and y of the problem with these tensors as its numeric arguments, differentiably.

    Those with a leading axis make a batch, and so does `vmap`. With `smoothing`, x and y are the
    point of the central path. Other keywords, such as `tol`, go to `gs.solve`.
    """
    options = {name: arguments.pop(name) for name in LAYER_OPTIONS if name in arguments}
    tensors = {name: _tensor(name, value) for name, value in arguments.items()}
    given = {name: _described(tensors[name], value) for name, value in arguments.items()}
    layer = Layer(problem, given, smoothing, options)
    # Copies, since the tensors may be changed in place before the backward pass.
    copies = (t.cpu().to(torch.float64, copy=True) for t in tensors.values())
    parts = zip(copies, layer.views, layer.shapes, strict=True)
    x, y = _Call(layer)(*(t.reshape(view).expand(shape) for t, view, shape in parts))
    floats = [v for v in arguments.values() if torch.is_tensor(v) and v.is_floating_point()]
    leaders = [t for t in floats if t.ndim] or floats  # as in PyTorch's own promotion
    dtype = reduce(torch.promote_types, (t.dtype for t in leaders)) if leaders else torch.float64
    device = next(iter(leaders or tensors.values())).device
    return x.to(device, dtype), y.to(device, dtype)
