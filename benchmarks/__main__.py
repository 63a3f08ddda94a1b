"""`python -m benchmarks NAME`: run a suite, download the outside files, or remake the manual."""

import argparse
import sys
from pathlib import Path

from . import CHECKOUT, report
from .harness import records
from .harness.options import Options, UsageError, chosen
from .harness.tables import duration
from .problems import sources
from .suites import NAMES, suite

CHORES = {
    "download": "Fetch the outside files into the data folder; --only picks its subfolders.",
    "report": "Make the manual's tables and pictures from the rows in benchmarks/results.",
}


def positive(text):
    if not 0 < (value := float(text)) < float("inf"):
        raise argparse.ArgumentTypeError(f"must be a positive number, not {text}")
    return value


def make_parser():
    titles = {name: suite(name).__doc__.splitlines()[0] for name in NAMES} | CHORES
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        epilog="\n".join(["names:", *(f"  {name:10} {title}" for name, title in titles.items())]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("name", nargs="?", choices=titles, metavar="NAME", help="one of those below")
    add("--only", nargs="+", default=(), metavar="PROBLEM", help="run just these")
    add("--peers", nargs="*", metavar="PEER", help="of the LPs or QPs, in place of the usual ones")
    add("--limit", type=positive, help="seconds for each run, in place of the suite's")
    add("--tol", type=positive, help="of the LPs or QPs; 1e-8 unless the suite has its own")
    add(
        "--data",
        type=Path,
        default=sources.DATA,
        help="by default GPUSADDLE_DATA, or ../shared/data",
    )
    add("--output", type=Path, default=CHECKOUT / "build" / "benchmarks", help="where the rows go")
    return parser


def download(asked):
    every = sources.manifest()
    folders = {source.path.split("/")[0]: None for source in every}
    wanted = chosen(folders, asked.only or folders, "problem")
    failures = 0
    for source, fate in sources.download(
        asked.data, [s for s in every if s.path.split("/")[0] in wanted]
    ):
        print(f"{source.path}: {fate}", flush=True)
        failures += fate.startswith("FAILED")
    print(f"The files are in {asked.data}. Their owners' terms apply: see {sources.MANIFEST}.")
    if failures:
        raise UsageError(f"{failures} of the files could not be had")


def run(asked):
    own, rows = suite(asked.name), []
    limit, tol = asked.limit or own.LIMIT, asked.tol or getattr(own, "TOL", Options.tol)
    options = Options(asked.data, limit, asked.output, tol, tuple(asked.only), asked.peers)
    path = asked.output / f"{asked.name}.jsonl"
    for row in records.record(path, own.rows(options)):
        rows.append(row)
        if {"solver", "limit"} <= set(row):
            print(f"{row['problem']}, {row['solver']}: {duration(row)}", file=sys.stderr)
    print(f"{own.table(rows)}\n\nThe rows are in {path}.")


def main():
    parser = make_parser()
    asked = parser.parse_args()
    try:
        if asked.name is None:
            parser.print_help()
        elif asked.name == "report":
            report.remake()
        elif asked.name == "download":
            download(asked)
        else:
            run(asked)
    except UsageError as error:
        raise SystemExit(f"error: {error}") from None
    except ModuleNotFoundError as error:
        raise SystemExit(f'error: {error}: pip install ".[benchmarks]" brings it') from None


if __name__ == "__main__":
    main()
