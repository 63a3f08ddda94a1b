"""What each command does. Each returns the exit code."""

import json
import os
import platform
import sys
from argparse import Namespace
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from .. import __version__, plots
from ..backends import cpu_backend
from ..backends.devices import count_gpus
from ..driver.process import process_of
from ..errors import InputError, printable
from ..formats import read
from ..formats.atomic import check_writable, replacing
from ..formats.limits import Limits
from ..formats.mps.basis import basis_lines
from ..formats.partition import write_partition
from ..formats.solution import is_basis_path, load_solution, save_solution, strict
from ..formats.writing import write_lines
from ..lp.conflict import NO_CONFLICTS
from ..lp.vertex.ranging import Ranging, ranging
from ..problems import validation
from ..problems.conic import ConeProgram
from ..problems.linear import LinearProgram
from ..problems.names import distinct
from ..result import Result
from ..solve import conflict, solve
from .display import as_json, conflict_as_json, describe
from .verify import verify

SOLVE_OPTIONS = (
    "method device tol time_limit max_steps threads start presolve linear_solver precision "
    "checkpoint checkpoint_every exploitability"
)
PLOT_KINDS = (".png", ".svg", ".pdf")


class Launch(NamedTuple):
    rank: int
    size: int


def launcher() -> Launch:
    """What mpiexec says of this process, without starting MPI."""
    for prefix in ("PMI", "OMPI_COMM_WORLD"):
        rank, size = (os.environ.get(f"{prefix}_{key}", "") for key in ("RANK", "SIZE"))
        if rank.isdecimal() and size.isdecimal():
            return Launch(int(rank), int(size))
    return Launch(0, 1)


def _read(options: Namespace) -> Any:
    limits, relax = Limits(**dict(options.limit)), options.relax_integers
    return read(options.model, relax_integers=relax, encoding=options.encoding, limits=limits)


def _check_outputs(options: Namespace) -> None:
    for path in filter(None, (options.output, options.basis, options.plot, options.checkpoint)):
        check_writable(path)
        if os.path.realpath(path) == os.path.realpath(options.model):
            raise InputError(f"{path} is the model itself, which would be overwritten")
    if options.plot:
        if Path(options.plot).suffix.lower() not in PLOT_KINDS:
            raise InputError(f"--plot must end in one of {', '.join(PLOT_KINDS)}")
        plots._matplotlib()


def _plot(path: str, result: Result) -> None:
    figure = plots._matplotlib().figure.Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    plots.convergence(result, left).set_title(f"{result.status}, objective {result.objective:.8g}")
    plots.eta(result, right)
    with replacing(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower())


def _vertex(options: Namespace, problem: Any) -> bool | str:
    if not (options.ranging or options.basis or is_basis_path(options.output or "")):
        return "auto" if options.vertex is None else options.vertex
    if options.vertex is False or type(problem) is not LinearProgram:
        why = "--no-vertex rules out" if options.vertex is False else "only an LP has"
        raise InputError(f"--ranging and a basis file need a vertex, which {why}")
    return True


def _report(options: Namespace, problem: Any, result: Result) -> str:
    ranges = ranging(problem, result) if options.ranging and result.basis else None
    found = conflict(problem, result) if options.explain and result.ray is not None else None
    if options.json:
        extra = {"ranging": _ranges_as_json(ranges)} if ranges else {}
        extra |= {"conflict": conflict_as_json(found)} if found else {}
        return json.dumps(as_json(problem, result) | extra)
    parts = [describe(problem, result, options.output, values=not (ranges or found))]
    parts += [str(part) for part in (ranges, found) if part]
    return "\n\n".join(parts)


def _save(options: Namespace, problem: Any, result: Result) -> None:
    basis_paths = [options.basis] if options.basis else []
    if options.output and is_basis_path(options.output):
        basis_paths.append(options.output)
    elif options.output:
        save_solution(options.output, problem, result)
    for path in basis_paths:
        if result.basis:
            write_lines(path, basis_lines(problem, result))
        else:
            print(f"there is no basis, so {printable(path)} was not written", file=sys.stderr)
    if options.plot:
        _plot(options.plot, result)


def run_solve(options: Namespace) -> int:
    rank, size = launcher()
    if size == 1:
        _check_outputs(options)
        problem = _read(options)
    elif os.path.isfile(options.model):
        raise InputError("under mpiexec the model must be a folder from `gpusaddle partition`")
    else:
        from .. import distributed  # starts MPI

        problem = distributed.read(options.model)
        process_of(problem).write(lambda: _check_outputs(options))
    if options.explain and isinstance(problem, ConeProgram):
        raise InputError(f"--explain cannot be used: {NO_CONFLICTS}")
    verbose = not options.quiet and (options.verbose or not options.json or sys.stderr.isatty())
    arguments = {name: getattr(options, name) for name in SOLVE_OPTIONS.split()}
    result = solve(problem, verbose=verbose, vertex=_vertex(options, problem), **arguments)
    if rank == 0:
        try:
            print(_report(options, problem, result))
        finally:  # a closed pipe must not cost the solution
            _save(options, problem, result)
    return 0 if result.status.conclusive else 1


def run_check(options: Namespace) -> int:
    tol, problem = validation.number("tol", validation.positive("tol", options.tol)), _read(options)
    if (goal := options.exploitability) is not None:
        validation.positive("exploitability", goal)
    passed, reason = verify(problem, load_solution(options.solution, problem), tol, goal)
    print(f"{'verified' if passed else 'FAILED'}: {reason}")
    return 0 if passed else 1


def run_partition(options: Namespace) -> int:
    write_partition(options.folder, _read(options), options.blocks)
    print(f"wrote {printable(options.folder)}")
    return 0


def run_info(options: Namespace) -> int:
    print(f"gpusaddle {__version__}, Python {platform.python_version()}, {platform.platform()}")
    installed = {d.name.lower(): d.version for d in metadata.distributions() if d.name}
    wanted = ("numpy", "scipy", "pyamg", "pymetis", "cupy", "mpi4py")
    names = sorted(name for name in installed if name.split("-")[0] in wanted)
    print(", ".join(f"{name} {installed[name]}" for name in names))
    backend = cpu_backend()
    print(f"{backend.description}, {backend.threads} threads")
    count, reason = count_gpus()
    if not count:
        print(f"no GPU: {reason}")
    for index in range(count):
        from ..backends.cuda.backend import describe_device

        facts = describe_device(index)
        memory = f"{facts['memory'] / 1e9:.0f} GB"
        print(f"cuda:{index}, {facts['name']}, capability {facts['capability']}, {memory}")
    return 0


def run_selftest(options: Namespace) -> int:
    from .selftest import selftest

    return 0 if selftest(options.device, validation.count("size", options.size, least=1)) else 1


COMMANDS = {
    "solve": run_solve,
    "check": run_check,
    "partition": run_partition,
    "info": run_info,
    "selftest": run_selftest,
}


def _ranges_as_json(ranges: Ranging) -> dict[str, Any]:
    found = {}
    for kind, names, fields in ranges._tables:
        heads = [head.replace(" ", "_") for head in fields]
        lines = zip(*(map(strict, values.tolist()) for values in fields.values()), strict=True)
        entries = (dict(zip(heads, line, strict=True)) for line in lines)
        found[f"{kind}s"] = dict(zip(distinct(names), entries, strict=True))
    return found
