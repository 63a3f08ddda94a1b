"""A solve as a layer of a PyTorch model, under autograd, `torch.func` and `torch.compile`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from ..backends.arrays import adopted
from ..errors import InputTypeError, needs_extra
from ..problems import validation
from .layer import LAYER_OPTIONS, ONLY_ONCE, Argument, Layer, Shape, Solved

with needs_extra("torch"):
    import torch
    from torch.fx.experimental.proxy_tensor import get_innermost_proxy_mode

__all__ = ["solve"]

_ADJOINTS = {"forward": "backward", "backward": "forward"}


@dataclass(frozen=True)
class _Call:
    """A method of the layer: the solve, or its derivative in the arguments that are `moving`."""

    layer: Layer
    kind: str = "solution"
    moving: Sequence[int] = ()
    solved: list[Solved] = field(default_factory=list)  # the latest, once there is one

    @torch.compiler.disable  # a backward pass may begin inside a compiled function
    def __call__(self, *tensors: Any) -> Any:
        return _OnHost.apply(self, *tensors)


class _OnHost(torch.autograd.Function):
    """The solve takes the layer's arguments. It gives x, y and a token, with a zero for each
    problem, which stands for the arguments in the graph. A derivative takes that token, and then
    what it is linear in."""

    @staticmethod
    def forward(call: Any, *tensors: Any) -> Any:
        if get_innermost_proxy_mode():  # which would record the answer as a constant
            remedy = "in place of linearize use torch.func.jvp, and of export, torch.compile"
            raise NotImplementedError(f"the layer cannot be recorded by make_fx; {remedy}")
        layer = call.layer
        if call.kind == "solution":
            arrays = [*map(_array, tensors)]
            call.solved[:] = [Solved(layer, arrays)]
            token = np.zeros(layer.leading(arrays, layer.own))
            found = [*layer.run(call.kind, (), *call.solved, token.shape, ()), token]
        else:
            arrays = [*map(_numpy, tensors)]
            found = layer.run(call.kind, call.moving, *call.solved, arrays[0].shape, arrays[1:])
        return tuple(map(torch.from_numpy, found))

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        call, context.kinds = inputs[0], [(t.shape, t.device) for t in inputs[1:]]
        context.call = replace(call, solved=call.solved.copy())  # a traced model repeats its calls
        token = output[-1] if call.kind == "solution" else inputs[1]
        context.save_for_backward(token)
        context.save_for_forward(token)

    @staticmethod
    def backward(context: Any, *seeds: Any) -> Any:
        call, token = context.call, _Once.apply(*context.saved_tensors)
        if call.kind == "solution":
            moving = [k for k, needed in enumerate(context.needs_input_grad[1:]) if needed]
            gradients = replace(call, kind="backward", moving=moving)(token, *seeds[:-1])
            found = dict(zip(moving, gradients, strict=True))
        else:  # the token gets zeros, which raise in `_Once` if anyone asks for them
            adjoint = replace(call, kind=_ADJOINTS[call.kind])(token, *seeds)
            found = dict(enumerate([torch.zeros_like(token), *adjoint]))
        return None, *(
            found[k].sum_to_size(shape).to(device) if k in found else None
            for k, (shape, device) in enumerate(context.kinds)
        )

    @staticmethod
    def jvp(context: Any, _: Any, *tangents: Any) -> Any:
        call, token = context.call, _Once.apply(*context.saved_tensors)
        if call.kind != "solution":
            return call(token, *tangents[1:])
        changes = replace(call, kind="forward", moving=range(len(tangents)))(token, *tangents)
        return *changes, torch.zeros_like(token)

    @staticmethod
    def vmap(info: Any, axes: Any, call: Any, *tensors: Any) -> Any:
        pairs = zip(tensors, axes[1:], strict=True)
        found = call(*(t[None] if axis is None else t.movedim(axis, 0) for t, axis in pairs))
        return found, (0,) * len(found)


class _Once(torch.autograd.Function):
    """A token on its way into a derivative. Only a second derivative comes through here."""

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


def _array(tensor: Any) -> Any:
    """CuPy's view of one on a GPU, if it can have one."""
    return _numpy(tensor) if (view := adopted(tensor)) is tensor else view


def _tensor(name: str, value: Any) -> Any:
    if not torch.is_tensor(value):
        return torch.tensor(validation.real_array(name, value).copy())
    if value.is_complex() or value.layout != torch.strided:
        kind = f"{value.dtype} in {value.layout}"
        raise InputTypeError(f"{name} must be a dense tensor of real numbers, not of {kind}")
    return value


def _spread(tensor: Any, view: Shape, shape: Shape) -> Any:
    return tensor if tensor.shape == shape else tensor.reshape(view).expand(shape)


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
    # Only A is read on a GPU. And some other devices have no float64.
    placed = (t if name == "A" and t.is_cuda else t.cpu() for name, t in tensors.items())
    wide = (t.to(torch.float64) for t in placed)
    parts = zip(wide, layer.views, layer.shapes, strict=True)
    x, y, _ = _Call(layer)(*(_spread(*part) for part in parts))
    floats = [v for v in arguments.values() if torch.is_tensor(v) and v.is_floating_point()]
    leaders = [t for t in floats if t.ndim] or floats  # as in PyTorch's own promotion
    dtype = reduce(torch.promote_types, (t.dtype for t in leaders)) if leaders else torch.float64
    device = next(iter(leaders or tensors.values())).device
    return x.to(device, dtype), y.to(device, dtype)
