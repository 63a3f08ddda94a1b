"""The commands' arguments."""

import argparse
from dataclasses import fields
from functools import partial

from .. import __version__
from ..driver.settings import LINEAR_SOLVERS, METHODS, PRECISIONS
from ..formats.limits import Limits
from ..formats.partition import DEFAULT_BLOCKS

GOAL = "for a game, in place of --tol: the most that best responses may gain"


def _limit(text: str) -> tuple[str, int]:
    name, _, value = text.replace("-", "_", 1).partition("=")
    names = [field.name for field in fields(Limits)]
    if name not in names or not value.isdecimal():
        raise argparse.ArgumentTypeError(f"write NAME=NUMBER, with a name from {', '.join(names)}")
    return name, int(value)


def _reading() -> argparse.ArgumentParser:
    parent = argparse.ArgumentParser(add_help=False)
    programs = "an LP or QP (.mps, .qps, .lp), a cone program (.cbf)"
    kinds = f"{programs}, or a game (.nfg, .efg, .npy, .csv)"
    parent.add_argument("model", metavar="MODEL", help=kinds)
    add = parent.add_argument_group("reading").add_argument
    add("--relax-integers", action="store_true", help="solve the LP relaxation without a warning")
    add("--encoding", help="of the file, if it is a legacy code page other than Windows-1252")
    limit = "change a limit on the file"
    add("--limit", type=_limit, action="append", default=[], metavar="NAME=NUMBER", help=limit)
    return parent


def _solving(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--method", choices=METHODS, default="auto")
    add("--tol", type=float, default=1e-8, help="relative tolerance (default: 1e-8)")
    add("--exploitability", type=float, metavar="GAIN", help=GOAL)
    add("--time-limit", type=float, metavar="SECONDS")
    add("--max-steps", type=int, metavar="N")
    add("--device", default="auto", help="auto, cpu, cuda or cuda:N")
    add("--threads", type=int, metavar="N")
    add("--linear-solver", choices=LINEAR_SOLVERS, default="auto")
    add("--precision", choices=PRECISIONS, default="auto", help="in which split begins")
    add("--no-presolve", dest="presolve", action="store_false")
    vertex = "insist on a vertex and its basis, or do without (default: if it is cheap)"
    add("--vertex", action=argparse.BooleanOptionalAction, help=vertex)
    add("--start", metavar="FILE", help="resume from a solution, a checkpoint or an MPS basis")
    add = command.add_argument_group("output").add_argument
    flag = partial(add, action="store_true")
    flag("--json", help="print the result as one JSON object")
    flag("--quiet", help="show no progress")
    flag("--verbose", help="show progress and the phases' times, even with --json")
    add("--output", metavar="FILE", help="write the solution: CSV if FILE ends in .csv, else JSON")
    add("--basis", metavar="FILE", help="write an MPS basis file; implies --vertex")
    flag("--ranging", help="show the ranges of costs and rows; implies --vertex")
    flag("--explain", help="if there is no optimum, name what conflicts")
    add("--checkpoint", metavar="FILE", help="keep the best point so far in this file")
    add("--checkpoint-every", type=float, default=30.0, metavar="SECONDS")
    add("--plot", metavar="FILE", help="draw the convergence (.png, .svg or .pdf)")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        "gpusaddle",
        description="Solve linear and convex quadratic programs, and zero-sum games.",
        epilog="Exit codes: 0, a proved answer; 1, no conclusion; 2, bad input or usage.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"gpusaddle {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    add_parser = partial(commands.add_parser, allow_abbrev=False)

    def command(name: str, purpose: str, reads: bool = True) -> argparse.ArgumentParser:
        parents = [_reading()] if reads else []
        return add_parser(name, help=purpose, description=purpose, parents=parents)

    _solving(command("solve", "solve an LP, a QP or a game"))
    check = command("check", "verify a solution file against its model")
    check.add_argument("solution", metavar="SOLUTION")
    check.add_argument("--tol", type=float, default=1e-8, help="relative tolerance (default: 1e-8)")
    check.add_argument("--exploitability", type=float, metavar="GAIN", help=GOAL)
    partition = command("partition", "split a model on disk, for solving under mpiexec")
    partition.add_argument("folder", metavar="FOLDER")
    blocks = f"at least as many as ranks (default: {DEFAULT_BLOCKS})"
    partition.add_argument("--blocks", type=int, default=DEFAULT_BLOCKS, help=blocks)
    command("info", "show versions, devices and the kernel path in use", reads=False)
    add = command(
        "selftest", "test every kernel, routine and method on a device", reads=False
    ).add_argument
    add("--device", default="auto", help="auto, cpu, cuda or cuda:N")
    add("--size", type=int, default=4_000_000, help="elements in the bandwidth test")
    return top
