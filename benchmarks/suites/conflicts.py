"""Conflicts of Chinneck's infeasible LPs, beside HiGHS's own, and confirmed by HiGHS."""

import gpusaddle as gs

from ..harness.process import isolated, timed
from ..harness.tables import bold, figure, grouped
from ..peers.conflicts import by_highs, unconfirmed
from ..problems import sets

LIMIT = 10.0


def _ours(started, lp, limit):
    result = gs.solve(lp)
    found, seconds = timed(lambda: gs.conflict(lp, result, time_limit=limit))
    confirmed = found.irreducible and not unconfirmed(lp, found)
    return {
        "rows": len(found.rows),
        "bounds": len(found.bounds),
        "seconds": seconds,
        "confirmed": confirmed,
    }


def rows(options):
    for name, read in options.problems(sets.lps(options.data / "infeasible")).items():
        lp = read()
        yield {"problem": name, "solver": "gpusaddle"} | isolated(_ours, lp, options.limit)
        theirs = isolated(lambda started, lp=lp: by_highs(lp, options.limit))
        yield {"problem": name, "solver": "HiGHS"} | theirs


def table(rows):
    pairs = [own for own in grouped(rows, "problem").values() if all("rows" in row for row in own)]
    sizes = {own[0]["problem"]: [row["rows"] + row["bounds"] for row in own] for own in pairs}
    larger = [
        f"{name} ({ours} : {theirs})" for name, (ours, theirs) in sizes.items() if ours > theirs
    ]
    totals = [figure(sum(own[k]["seconds"] for own in pairs) or 0.0) for k in (0, 1)]
    confirmed = sum(own[0]["confirmed"] for own in pairs)
    return (
        f"HiGHS confirms that {confirmed} of our {len(pairs)} conflicts are irreducible. "
        f"They take {totals[0]} s in all, and its own {totals[1]} s. "
    ) + bold(f"Ours have more members on {', '.join(larger) or 'none'}.", larger)
