"""The same LPs to 1e-4, where a peer gets only the best time so far."""

from ..harness.race import ours_and_best, race_all, ratio
from ..harness.tables import bold, grouped, lost
from ..peers.lp import SOLVERS, USUAL
from ..problems import sets

LIMIT, TOL = 10.0, 1e-4


def rows(options):
    solvers = options.solvers(SOLVERS, USUAL)
    return race_all(options, sets.lps(options.data / "real"), solvers, cut=True)


def _loss(own):
    ours, best = ours_and_best(own)
    share = f"{'' if ours['solved'] else 'under '}{ratio(own):.2f}"
    return f"{ours['problem']} ({best['solver'].split()[-1]}, {share})"


def table(rows):
    problems = list(grouped(rows, "problem").values())
    solved, losses = sum(own[0]["solved"] for own in problems), list(filter(lost, problems))
    verdict = bold(f"A peer is sooner on {len(losses)}", losses)
    shares = f", in this share of our time: {', '.join(map(_loss, losses))}" if losses else ""
    limits = f"to {rows[0]['tol']:g} in {rows[0]['limit']:g} s"
    return f"We solve {solved} of {len(problems)} {limits}. {verdict}{shares}."
