"""A result as the command line prints it."""

from collections.abc import Iterator
from typing import Any

from ..errors import printable
from ..formats.solution import strict, summary
from ..lp.conflict import Conflict
from ..problems.names import axis_names
from ..result import Result

SHOWN_LINES = 100  # of columns, of rows, or of each player's strategy; --output has them all
NEVER = 5e-7  # a probability that would print as zero


def _strategies(problem: Any, result: Result) -> list[dict[str, Any]]:
    if result.row_behaviour is not None and result.column_behaviour is not None:
        return [result.row_behaviour, result.column_behaviour]
    columns, rows = axis_names(problem)
    pairs = (rows, result.row_strategy), (columns, result.column_strategy)
    return [dict(zip(names, strategy.tolist(), strict=True)) for names, strategy in pairs]


def as_json(problem: Any, result: Result) -> dict[str, Any]:
    document = summary(result)
    if result.exploitability is not None:
        kind = "strategy" if result.row_behaviour is None else "behaviour"
        document[f"row_{kind}"], document[f"column_{kind}"] = _strategies(problem, result)
    return document


def conflict_as_json(found: Conflict) -> dict[str, Any]:
    kinds = {"rows": found.rows, "bounds": found.bounds, "columns": found.columns}
    named = {k: [m._asdict() | {"bound": strict(m.bound)} for m in v] for k, v in kinds.items()}
    return {"irreducible": found.irreducible} | named


def _answer(problem: Any, result: Result, output: str | None) -> Iterator[str]:
    """An LP's, a QP's or a cone program's, as far as it fits on a screen or two."""
    if result.ray is not None:
        if result.z is None:
            yield "--explain names the rows and columns that cause this"
        return
    (columns, rows), left_out = axis_names(problem), ["x", "the duals"]
    if result.status == "optimal" and len(columns) <= SHOWN_LINES:
        for name, x in zip(columns, result.x, strict=True):
            yield f"  {name} = {x + 0.0:.8g}"
        left_out.remove("x")
        if len(rows) <= SHOWN_LINES:
            yield from ["duals:"] * bool(rows)
            yield from (f"  {name}: {y:.8g}" for name, y in zip(rows, result.y, strict=True))
            if result.z is None:
                return
            left_out = ["z"]
    where = f"see {output}" if output else "--output FILE writes everything by name"
    sizes = f"{len(columns):,} columns, {len(rows):,} rows"
    yield f"not shown: {' and '.join(left_out)} ({sizes}); {where}"


def _play(strategy: dict[str, Any]) -> Iterator[str]:
    for name, share in strategy.items():
        if isinstance(share, dict):
            yield f"  {name}: " + ", ".join(f"{a} {p:.6f}" for a, p in share.items() if p > NEVER)
        elif share > NEVER:
            yield f"  {name}: {share:.6f}"


def describe(problem: Any, result: Result, output: str | None, values: bool = True) -> str:
    game = result.exploitability is not None
    pivots = f", and {result.pivots} pivot{'s' * (result.pivots > 1)}," if result.pivots else ""
    lines = [
        f"status: {result.status} ({result.message})",
        f"{'value' if game else 'objective'}: {result.objective:.10g}",
        f"steps: {result.steps}{pivots} in {result.seconds:.3f} s",
    ]
    if game:
        lines.insert(2, f"exploitability: {result.exploitability:.2e}")
        for player, strategy in zip(problem.players, _strategies(problem, result), strict=True):
            played = list(_play(strategy))
            lines += [f"strategy of {player}:", *played[:SHOWN_LINES]]
            if len(played) > SHOWN_LINES:
                lines.append(f"  and {len(played) - SHOWN_LINES} more; --output writes all")
    elif values:
        lines += _answer(problem, result, output)
    return "\n".join(map(printable, lines))
