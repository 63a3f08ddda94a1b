"""What a solve on a GPU leaves to the host, and what it moves: counted under emulation."""

import sys
from functools import partial
from importlib import import_module
from unittest.mock import patch

import numpy as np

import gpusaddle as gs
from gpusaddle.backends.budget import Budget

from .. import CHECKOUT
from ..harness.judge import errors
from ..harness.process import isolated, timed
from ..harness.tables import figure, markdown
from ..problems.large import builders

LIMIT = 900.0
LASSO_SIZE, CONES = 1.05, "nql90"
EMULATED_BLOCKS = 251  # of a launch. The emulator pays for each, and they change no count.


def _problems(data):
    cones = partial(gs.read, data / "cones" / f"{CONES}.cbf.gz")
    lasso = partial(gs.gallery.lasso, LASSO_SIZE)
    return {"storm": builders(data)["storm"], "lasso": lasso, CONES: cones}


def _in_turn(budget, phase, work, aside, meanwhile=Budget.meanwhile):
    """No work of the host's may hide behind the emulator's."""
    return meanwhile(budget, phase, work, aside=False)


def _emulated(started, problem, tol):
    sys.path.append(str(CHECKOUT / "tests"))
    emulator, double = map(import_module, ("emulator", "emulator.cupy_double"))
    fibres, waits = emulator.Emulator(emulator.build(flags=("-O2",))), []
    with (
        double.installed(fibres, memory=1 << 36) as machine,
        patch.object(Budget, "meanwhile", _in_turn),
    ):
        for module in ("backend", "launch"):
            import_module(f"gpusaddle.backends.cuda.{module}").MOST_BLOCKS = EMULATED_BLOCKS

        def count(record):
            waits.append((record.method, record.step, machine.counts["syncs"]))

        started()
        result, seconds = timed(partial(gs.solve, problem, device="cuda", tol=tol, callback=count))
    y = result.y if result.z is None else np.append(result.y, result.z)
    return {
        "solved": result.status == "optimal" and bool(max(errors(problem, result.x, y)) <= tol),
        "steps": result.steps,
        "up": machine.bytes["up"],
        "down": machine.bytes["down"],
        "syncs": machine.counts["syncs"],
        "syncs a step": _rates(waits),
        "host": seconds - machine.seconds,
    }


def _rates(waits):
    """Of each method, from its first record to its last."""
    methods = {method: [own[1:] for own in waits if own[0] == method] for method, *_ in waits}
    return {
        method: round((own[-1][1] - own[0][1]) / (own[-1][0] - own[0][0]), 3)
        for method, own in methods.items()
        if own[-1][0] > own[0][0]
    }


def _on_the_cpu(started, problem, tol):
    started()
    return {"cpu": timed(partial(gs.solve, problem, device="cpu", tol=tol))[1]}


def rows(options):
    for name, make in options.problems(_problems(options.data)).items():
        row, problem = {"problem": name}, make()
        for measure in (_emulated, _on_the_cpu):
            row |= isolated(measure, problem, options.tol, limit=options.limit)
        yield row


def _line(row):
    if not row.get("solved"):
        return ["not solved", *[""] * 5]
    rates = "; ".join(f"{method} {figure(rate)}" for method, rate in row["syncs a step"].items())
    moved = (figure(row[way] / 1e6) for way in ("up", "down"))
    return [f"{row['steps']:,}", *moved, rates, figure(row["host"]), figure(row["cpu"])]


def table(rows):
    heads = "Steps", "MB up", "MB down", "Synchronisations a step", "Seconds left on the host"
    lines = ([row["problem"], *_line(row)] for row in rows)
    return markdown(["Problem", *heads, "The whole solve on the CPU"], lines)
