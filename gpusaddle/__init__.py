"""Saddle-point problems by the implicit twisted gradient step, on the CPU or an NVIDIA GPU."""

from .errors import InputError, InputWarning
from .formats import read
from .formats.limits import Limits
from .problems.linear import LinearProgram
from .result import Record, Result, Status
from .solve import solve

__all__ = [
    "InputError",
    "InputWarning",
    "Limits",
    "LinearProgram",
    "Record",
    "Result",
    "Status",
    "read",
    "solve",
]
