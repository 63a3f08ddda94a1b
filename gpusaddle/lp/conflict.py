"""Why an LP has no optimum, in terms that its author can act on.

Each finite side of a row or a bound is a constraint aᵀx ≥ b. The weights w ≥ 0 with Σwa = 0 and
Σwb = 1 prove infeasibility, and the support of a vertex of that set is an irreducible conflict
(Gleeson and Ryan). So one LP, of least total weight, finds a small one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray
from ..backends.arrays import to_host
from ..backends.host import multiply, term_sizes
from ..backends.matrices import explicit, has_entries
from ..errors import InputError, printable
from ..problems.conic import ConeProgram
from ..problems.linear import LinearProgram
from ..problems.names import own_names
from ..result import Result, Status
from .model import Model
from .presolve import can_presolve, presolve
from .proofs import RAY_EXACTNESS, crossed_bounds, proves_infeasible, proves_unbounded
from .rays import CUTS, certify

BOUND_PRICE = 0.1  # a bound is less to read than a row
NO_CONFLICTS = (
    "a conflict is found by the simplex method, which takes no cones; "
    "the nonzeros of the result's ray show what takes part"
)
CONFLICT_LINES = 60  # of each kind, in the text

Solver = Callable[[LinearProgram], Result]


class Member(NamedTuple):
    """A row or a column, with the side, "lower" or "upper", that takes part, and that bound."""

    index: int  # type: ignore[assignment]
    name: str
    side: str
    bound: float


@dataclass(frozen=True)
class Conflict:
    """`rows` and `bounds` cannot hold together; or `columns` run away towards their missing side.

    If it is `irreducible`, the rest can hold without any one member.
    """

    rows: tuple[Member, ...] = ()
    bounds: tuple[Member, ...] = ()
    columns: tuple[Member, ...] = ()
    irreducible: bool = False

    def __str__(self) -> str:
        if self.columns:
            lines = ["The objective improves without end as these columns move together:"]
        elif self.irreducible:
            lines = ["These cannot all hold, but without any one of them the others can:"]
        else:
            lines = ["These cannot all hold, and some of them may not be needed for that:"]
        for kind, members in (("row", self.rows), ("bound", self.bounds), ("column", self.columns)):
            for _, name, side, bound in members[:CONFLICT_LINES]:
                way, relation = ("falls", ">=") if side == "lower" else ("grows", "<=")
                what = way if self.columns else f"{relation} {bound + 0.0:.10g}"
                lines.append(f"  {kind} {name} {what}")
            if len(members) > CONFLICT_LINES:
                lines.append(f"  and {len(members) - CONFLICT_LINES} more {kind}s")
        return "\n".join(map(printable, lines))


def find_conflict(lp: LinearProgram, result: Result, solve: Solver) -> Conflict:
    if isinstance(lp, ConeProgram):
        raise InputError(NO_CONFLICTS)
    if not (isinstance(lp, LinearProgram) and isinstance(result, Result)):
        raise InputError("conflict takes an LP or a QP, and the Result of solving it")
    if result.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        raise InputError(f"the result is {result.status}, so there is no conflict to find")
    if lp._ranks:
        raise InputError("conflict does not take a distributed LP: read it in one process")
    model, ray, infeasible = Model.of(lp), to_host(result.ray), result.status == Status.INFEASIBLE
    column_names, row_names = own_names(lp)

    def members(signs: HostArray, of_rows: bool) -> tuple[Member, ...]:
        own = row_names if of_rows else column_names
        lower, upper = (lp.row_lower, lp.row_upper) if of_rows else (lp.lower, lp.upper)
        sides, bounds = np.where(signs > 0, "lower", "upper"), np.where(signs > 0, lower, upper)
        places = np.flatnonzero(signs).tolist()
        return tuple(Member(k, own[k], str(sides[k]), float(bounds[k])) for k in places)

    if infeasible and (crossed := crossed_bounds(model, 0.0)) and not ray.any():
        of_rows = crossed[0] == "row"
        one = np.eye(1, lp.shape[not of_rows], crossed[1])[0]
        both = members(one, of_rows) + members(-one, of_rows)
        return Conflict(both * of_rows, both * (not of_rows), irreducible=True)
    proves = proves_infeasible if infeasible else proves_unbounded
    if len(ray) != lp.shape[not infeasible] or not proves(model, ray):
        cause = f"the result does not prove this problem {result.status}"
        raise InputError(f"{cause}: is it another's?")
    if not infeasible:
        ray = ray / model.ray_lp.units.columns
        return Conflict(columns=members(-_few_columns(model.ray_lp.balanced(), ray, solve), False))
    model, ray = model.balanced(), ray * model.units.rows  # which changes no sign
    found = [_few_rows(model, own, solve) for own in (ray, *_presolve_rays(model))]
    y, irreducible = min(found, key=lambda own: (not own[1], _size(model, own[0])))
    return Conflict(members(y, True), members(_on_bounds(model, y), False), (), irreducible)


def _on_bounds(model: Model, y: HostArray) -> HostArray:
    """The weights that the columns' bounds need, to complete these weights of the rows."""
    z = -multiply(model.A.T.times(y))
    return np.where(np.abs(z) > RAY_EXACTNESS * term_sizes(model.A.T, y), z, 0.0)


def _thinned(
    v: HostArray, sizes: HostArray, proves: Callable[[HostArray], bool]
) -> HostArray | None:
    shares = np.abs(v) * sizes / (np.abs(v) * sizes).max()
    return next(filter(proves, (np.where(shares > cut, v, 0.0) for cut in CUTS)), None)


def _presolve_rays(model: Model) -> list[HostArray]:
    """A contradiction that presolve finds is a short one, wherever the solve's own ray lies."""
    reduced = presolve(model.without_costs()) if can_presolve(model) else None
    if not (reduced and reduced.hint and reduced.hint[0]):
        return []
    rays = certify(model, reduced.hint[1], True, reduced.model, reduced.restore)
    return [ray.direction for ray in rays]


def _size(model: Model, y: HostArray) -> int:
    return int(np.count_nonzero(y) + np.count_nonzero(_on_bounds(model, y)))


def _few_rows(model: Model, ray: HostArray, solve: Solver) -> tuple[HostArray, bool]:
    if not has_entries(model.A):
        return ray, False
    rows = np.flatnonzero(ray)
    A = sp.csr_array(explicit(model.A)[rows])
    columns = np.unique(A.indices)
    normals = sp.vstack([A[:, columns], sp.eye_array(len(columns))], "csr")
    lengths = np.sqrt((normals * normals).sum(axis=1))
    lengths[lengths == 0] = 1.0
    lower = np.append(model.row_lower[rows], model.lower[columns])
    upper = np.append(model.row_upper[rows], model.upper[columns])
    sides = np.append(lower, -upper) / np.tile(lengths, 2)
    usable = np.flatnonzero(np.isfinite(sides))
    units = sp.diags_array(1 / lengths)
    picks = sp.vstack([units, -units], "csr")[usable]
    equations = sp.vstack([(picks @ normals).T, sp.csr_array(sides[usable][None])], "csr")
    # The gain is set so that the weights are near 1, as the ray's are.
    gain = np.append(np.zeros(len(columns)), _gain(model, ray, rows, lengths))
    prices = np.where(usable % len(lower) < len(rows), 1.0, BOUND_PRICE)
    found = solve(LinearProgram(prices, equations, gain, gain))
    if found.status != Status.OPTIMAL:
        return ray, False
    y, sizes = np.zeros_like(ray), np.ones_like(ray)
    y[rows], sizes[rows] = (found.x @ picks)[: len(rows)], lengths[: len(rows)]
    thin = _thinned(y, sizes, lambda y: proves_infeasible(model, y))
    if thin is None:
        return ray, False
    # No bound may take part beyond the vertex's own.
    weighted = columns[(found.x @ picks)[len(rows) :] != 0]
    on_bounds = np.flatnonzero(_on_bounds(model, thin))
    return thin, bool(found.basis and np.isin(on_bounds, weighted).all())


def _gain(model: Model, y: HostArray, rows: HostArray, lengths: HostArray) -> float:
    """Of the ray, for each unit of its largest weight."""
    v = np.append(y, _on_bounds(model, y))
    lower, upper = np.append(model.row_lower, model.lower), np.append(model.row_upper, model.upper)
    total = v[v != 0] @ np.where(v > 0, lower, upper)[v != 0]
    return float(total / np.abs(y[rows] * lengths[: len(rows)]).max())


def _few_columns(model: Model, ray: HostArray, solve: Solver) -> HostArray:
    """The ray of least 1-norm among the columns of this one, which may move needlessly."""
    if not has_entries(model.A):
        return ray
    columns, recession = np.flatnonzero(ray), model.recession()
    signs, gain = np.sign(ray[columns]), model.c @ ray
    A = sp.vstack([sp.csr_array(explicit(model.A)), sp.csr_array(model.c[None])], "csr")
    sides = np.append(recession.row_lower, gain), np.append(recession.row_upper, gain)
    found = solve(LinearProgram(np.ones(len(signs)), A[:, columns] @ sp.diags_array(signs), *sides))
    if found.status != Status.OPTIMAL:
        return ray
    d = np.zeros_like(ray)
    d[columns] = signs * found.x
    thin = _thinned(d, np.ones_like(d), lambda d: proves_unbounded(model, d))
    return ray if thin is None else thin
