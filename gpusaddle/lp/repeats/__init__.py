"""Problems that repeat a block for each scenario, period or commodity."""

from ...backends import Backend, cpu
from ...backends.base import CompiledBackend
from ...backends.budget import Phase
from ...backends.matrices import Sparse
from ...backends.repeated import group_width
from ..model import Model
from ..presolve import can_presolve
from .arrangement import Arranged, arrange
from .presolve import shrink
from .search import LEAST_REPEATED, find_kinds

LEAST_ENTRIES = 2e4  # of a problem in which blocks are sought


def may_repeat(model: Model, backend: Backend) -> bool:
    compiled = cpu.native and isinstance(backend, CompiledBackend) and not model.cones
    sparse = model.Q.separable or isinstance(model.Q.matrix, Sparse)
    return compiled and sparse and can_presolve(model) and model.A.entries >= LEAST_ENTRIES


def in_blocks(model: Model, backend: Backend, presolve: bool) -> Arranged | None:
    """None unless most of it repeats."""
    budget, width = backend.budget, group_width(backend)
    with budget.phase(Phase.PRESOLVE):
        found = (shrink(own, model, budget, presolve) for own in find_kinds(model, width))
        kinds = [own for own in found if own]
        most = sum(own.kind.size for own in kinds) > LEAST_REPEATED * model.A.size
        return arrange(model, kinds, width) if most else None


def describe(arranged: Arranged) -> str:
    kinds = arranged.kinds
    count, main = sum(own.kind.count for own in kinds), kinds[0]
    size = f"{main.kind.rows.shape[1]:,} rows and {main.kind.columns.shape[1]:,} columns"
    text = f"{count:,} repeated blocks of {size}"
    if len(kinds) > 1:
        kinds_found = f"{len(kinds)} kinds, {main.kind.count:,} of them of {size}"
        text = f"{count:,} repeated blocks of {kinds_found}"
    values = "the same values" if len(main.A.values) == 1 else "values of their own"
    border = f"{len(arranged.rows.border):,} rows and {len(arranged.columns.border):,} columns"
    return f"found {text}, with {values}; the border has {border}"
