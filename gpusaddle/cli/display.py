"""A result as the command line prints it."""

from collections.abc import Iterator
from typing import Any

from ..errors import printable
from ..formats.solution import summary
from ..problems.names import axis_names
from ..result import Result

MOST_LINES = 40  # of variables or of each player's strategy; --output has them all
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


def _play(strategy: dict[str, Any]) -> Iterator[str]:
    for name, share in strategy.items():
        if isinstance(share, dict):
            yield f"  {name}: " + ", ".join(f"{a} {p:.6f}" for a, p in share.items() if p > NEVER)
        elif share > NEVER:
            yield f"  {name}: {share:.6f}"


def describe(problem: Any, result: Result, values: bool = True) -> str:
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
            lines += [f"strategy of {player}:", *played[:MOST_LINES]]
            if len(played) > MOST_LINES:
                lines.append(f"  and {len(played) - MOST_LINES} more; --output writes all")
    elif values and result.status == "optimal" and len(result.x) <= MOST_LINES // 2:
        names, _ = axis_names(problem)
        lines += (f"  {name} = {x:.8g}" for name, x in zip(names, result.x, strict=True))
    return "\n".join(map(printable, lines))
