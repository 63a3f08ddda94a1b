"""What a release promises: its public signatures and flags, and samples of what users keep.

Run with that release installed, this writes them to the folder that it is given.
"""

import importlib
import inspect
import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

import gpusaddle as gs

MODULES = (
    "", ".gallery", ".plots", ".transport", ".distributed",
    ".interfaces.cvxpy", ".interfaces.pulp", ".interfaces.openspiel", ".interfaces.pyomo",
    ".interfaces.linopy",
)  # fmt: skip
COMMANDS = ("solve", "check", "partition", "info", "selftest")
EXAMPLES = Path(__file__).parents[1] / "examples"


def surface():
    """Each parameter with its position and default, and each flag, as a line of text."""
    lines = []
    for module in (importlib.import_module(f"gpusaddle{name}") for name in MODULES):
        for name in module.__all__:
            lines.append(where := f"{module.__name__}.{name}")
            thing = getattr(module, name)
            if inspect.isfunction(thing) or inspect.isfunction(vars(thing).get("__init__")):
                for k, p in enumerate(inspect.signature(thing).parameters.values()):
                    place = "keyword" if p.kind >= p.KEYWORD_ONLY else k
                    lines.append(f"{where} {place} {p.replace(annotation=p.empty)}")
    for command in COMMANDS:
        words = [sys.executable, "-m", "gpusaddle", command, "--help"]
        flags = re.findall(r"(?<![\w-])--?[a-z][\w-]*", subprocess.check_output(words, text=True))
        lines += [f"gpusaddle {command} {flag}" for flag in sorted(set(flags))]
    return lines


def write(folder):
    lp, tree = gs.read(EXAMPLES / "bakery.mps"), gs.read(EXAMPLES / "bluff.efg")
    x = np.random.default_rng(0).standard_normal((20, 1))
    kept = {
        "problems": [lp, tree, gs.MatrixGame([[2, -1], [-1, 1]])],
        "results": [gs.solve(lp), gs.solve(tree)],
        "map": gs.transport.fit(x, 2 * x + 1),
        "options": [gs.Implicit(eta=2.0), gs.QuasiNewton(memory=3), gs.Limits(depth=5)],
    }
    (folder / "objects.pickle").write_bytes(pickle.dumps(kept))
    (folder / "surface.json").write_text(json.dumps(surface(), indent=0) + "\n")
    gs.solve(lp, max_steps=3, checkpoint=folder / "checkpoint.json")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
