"""The manual's figures, made from the kept rows. Each follows a comment with its name."""

import re

from . import CHECKOUT, pictures
from .harness import records
from .harness.race import ours_and_best, ratio
from .harness.tables import bold, duration, figure, geometric_mean, grouped, lost, markdown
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


def _contest(name):
    problems = list(grouped(kept(name), "problem").values())
    solved, losses = sum(own[0]["solved"] for own in problems), sum(map(lost, problems))
    return (
        problems,
        f"{solved} of {len(problems)} in {problems[0][0]['limit']:g} s",
        bold(losses, losses),
    )


def headline():
    real, solved, losses = _contest("real")
    peers = f"any peer solves {sum(bool(ours_and_best(own)[1]) for own in real)}"
    speed = f"the best peer takes {geometric_mean(map(ratio, real)):.1f} times as long"
    largest = [row for row in kept("scaling") if row["solver"] == "gpusaddle"][-1]
    means = netlib.means(kept("netlib"))
    slower = means["gpusaddle"] / means["HiGHS simplex"]
    small = figure(suite("small").ratio(kept("small")))
    qps = {
        s: sum(row["solved"] for row in own) for s, own in grouped(kept("maros"), "solver").items()
    }
    rival = max(list(qps)[1:], key=qps.get)
    cones = suite("cones").headline(kept("cones"))
    lines = [
        ["LPs from applications", f"{solved}; {peers}; {speed}; a peer is sooner on {losses}"],
        [
            "LPs of 1 to 3.4 million nonzeros",
            "{}; a peer is sooner on {}".format(*_contest("large")[1:]),
        ],
        [f"An LP of {largest['nonzeros'] / 1e6:.0f} million nonzeros", f"{duration(largest)} s"],
        [
            "Netlib, to a vertex",
            bold(f"{slower:.2f} times the time of HiGHS's simplex", slower > 1),
        ],
        [
            "Maros and Mészáros's QPs",
            f"{_contest('maros')[1]}; the best peer, {rival}, solves {qps[rival]}",
        ],
        ["Cone programs, to 1e-6", cones],
        [
            "Tiny problems, and loops of re-solves",
            bold(f"{small} times the time of highspy, PIQP or OSQP", float(small) > 1),
        ],
    ]
    return markdown(["To 1e-8", "gpusaddle"], lines)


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
