"""The manual's figures, made from the kept rows. Each follows a comment with its name."""

import re

from . import CHECKOUT, pictures
from .harness import records
from .harness.race import OURS, ours_and_best, ratio, seconds
from .harness.tables import bold, duration, figure, geometric_mean, grouped, markdown
from .suites import netlib, steps, suite

PAGES = CHECKOUT / "README.md", CHECKOUT / "docs" / "benchmarks.md"
MARKED = re.compile(r"(<!-- (\w+) -->\n).*?(?=\n\n[^|]|\n\Z)", re.S)  # a paragraph, and its table


def kept(name):
    return records.load(records.KEPT / f"{name}.jsonl")[1]


def machine():
    runs = [records.load(path)[0] for path in sorted(records.KEPT.glob("*.jsonl"))]

    def every(describe):
        return "; ".join(sorted(set(map(describe, runs))))

    hardware = every(
        lambda run: "{cores} cores of an {processor} with {gigabytes} GB".format(**run)
    )
    versions = sorted({pair for run in runs for pair in run["packages"].items()})
    packages = ", ".join(map(" ".join, versions))
    return f"Measured on {every(lambda run: run['date'])}, on {hardware}. Versions: {packages}."


def _solved(rows):
    ours = grouped(rows, "solver")[OURS]
    return f"{sum(row['solved'] for row in ours)} of {len(ours)} in {ours[0]['limit']:g} s"


def _losses(rows, peer=None):
    """To the soonest peer on each problem, or to that one: how many they are, and how heavy."""
    rows = [row for row in rows if peer is None or row["solver"] in (OURS, peer)]
    contests = map(ours_and_best, grouped(rows, "problem").values())
    factors = [seconds(ours) / seconds(best) for ours, best in contests if best]
    return _range([factor for factor in factors if factor > 1], peer or "a peer")


def _range(factors, peer):
    if not factors:
        return "no peer is sooner"
    ends = " to ".join(dict.fromkeys(map(figure, (min(factors), max(factors)))))
    return bold(f"{peer} is sooner on {len(factors)}, where we take {ends} times as long", True)


def _real():
    problems = grouped(rows := kept("real"), "problem").values()
    peers = f"the peers together solve {sum(bool(ours_and_best(own)[1]) for own in problems)}"
    speed = f"the best peer takes {geometric_mean(map(ratio, problems)):.1f} times as long"
    return _solved(rows), peers, speed, _losses(rows)


def _netlib():
    means = netlib.means(rows := kept("netlib"))
    slower = means[OURS] / means["HiGHS simplex"]
    mean = bold(f"{slower:.2f} times the mean time of HiGHS's simplex", slower > 1)
    return mean, _losses(rows, "HiGHS simplex")


def _maros():
    solvers = grouped(rows := kept("maros"), "solver")
    counts = {name: sum(row["solved"] for row in own) for name, own in solvers.items()}
    rival = max(list(counts)[1:], key=counts.get)
    return _solved(rows), f"the best peer, {rival}, solves {counts[rival]}", _losses(rows, rival)


def _small():
    contests = suite("small").ratios(kept("small"))
    mean = geometric_mean(factor for _, factor in contests)
    peers = " or ".join(dict.fromkeys(peer for peer, factor in contests if factor > 1))
    lost = _range([factor for _, factor in contests if factor > 1], peers)
    return bold(f"{figure(mean)} times the mean time of highspy, PIQP or OSQP", mean > 1), lost


def headline():
    large, cones = kept("large"), kept("cones")
    largest = grouped(kept("scaling"), "solver")[OURS][-1]
    lines = {
        "LPs from applications": _real(),
        "LPs of 1 to 3.4 million nonzeros": (_solved(large), _losses(large)),
        f"An LP of {largest['nonzeros'] / 1e6:.0f} million nonzeros": [f"{duration(largest)} s"],
        "Netlib's 91 LPs, to a vertex": _netlib(),
        "Maros and Mészáros's QPs": _maros(),
        "Cone programs, to 1e-6": (suite("cones").headline(cones), _losses(cones)),
        "Tiny problems, and loops of re-solves": _small(),
    }
    return markdown(["To 1e-8", OURS], ([name, "; ".join(own)] for name, own in lines.items()))


def counts():
    return steps.summary(kept("steps"))


def remade(text):
    def block(found):
        make = {"machine": machine, "headline": headline, "steps": counts}.get(name := found[2])
        return f"{found[1]}{make() if make else suite(name).table(kept(name))}"

    return MARKED.sub(block, text)


def remake():
    for page in PAGES:
        page.write_text(remade(page.read_text("utf-8")), "utf-8")
    folder = CHECKOUT / "docs" / "pictures"
    folder.mkdir(exist_ok=True)
    pictures.solved_against_time(kept("real")).savefig(folder / "solved.png")
    pictures.time_against_size(kept("scaling")).savefig(folder / "scaling.png")
