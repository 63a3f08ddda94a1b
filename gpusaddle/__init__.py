"""Saddle-point problems by the implicit twisted gradient step, on the CPU or an NVIDIA GPU."""

from . import gallery, plots, transport
from .errors import InputError, InputWarning
from .formats import read
from .formats.limits import Limits
from .formats.solution import save_solution
from .formats.writing import write
from .interfaces.derivatives import check_gradient, from_jax, from_torch
from .interfaces.linprog import linprog
from .interfaces.minimize import minimize
from .interfaces.solve_qp import solve_qp
from .lp.vertex.ranging import ranging
from .options import Implicit, QuasiNewton
from .problems.batch import Batch
from .problems.conic import ConeProgram, Rotated, SecondOrder
from .problems.domains import Ball, Box, Simplex
from .problems.games import MatrixGame, SequenceGame
from .problems.linear import LinearProgram
from .problems.minimax import Minimax
from .problems.quadratic import QuadraticProgram
from .result import Record, Result, Status
from .solve import conflict, derivative, solve
from .solver import Solver

__version__ = "0.1.0"

__all__ = [
    "Ball",
    "Batch",
    "Box",
    "ConeProgram",
    "Implicit",
    "InputError",
    "InputWarning",
    "Limits",
    "LinearProgram",
    "MatrixGame",
    "Minimax",
    "QuadraticProgram",
    "QuasiNewton",
    "Record",
    "Result",
    "Rotated",
    "SecondOrder",
    "SequenceGame",
    "Simplex",
    "Solver",
    "Status",
    "check_gradient",
    "conflict",
    "derivative",
    "from_jax",
    "from_torch",
    "gallery",
    "linprog",
    "minimize",
    "plots",
    "ranging",
    "read",
    "save_solution",
    "solve",
    "solve_qp",
    "transport",
    "write",
]
