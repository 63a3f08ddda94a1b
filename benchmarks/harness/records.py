"""Raw rows on disk. Each is a line of JSON, after a first line that describes the run."""

import datetime
import json
import platform
import re
import subprocess
from importlib import metadata
from pathlib import Path

import psutil

from gpusaddle.backends import cpu_backend

from .. import CHECKOUT
from .process import CORES, isolated

KEPT = CHECKOUT / "benchmarks" / "results"
VERSION = 1
PACKAGES = (
    "numpy scipy highspy ortools piqp clarabel ecos osqp pot open-spiel optiprofiler "
    "torch qpth moreau"
)


def _processor():
    listing = Path("/proc/cpuinfo")
    found = listing.exists() and re.search(r"model name\s*: (.*)", listing.read_text())
    return found[1] if found else platform.processor()


def _commit():
    try:
        words = ["git", "-C", CHECKOUT, "rev-parse", "--short", "HEAD"]
        return subprocess.run(words, capture_output=True, text=True).stdout.strip()
    except FileNotFoundError:
        return ""


def describe_run():
    installed = {
        found.name.lower().replace("_", "-"): found.version for found in metadata.distributions()
    }
    return {
        "version": VERSION,
        "date": str(datetime.date.today()),
        "commit": _commit(),
        "processor": _processor(),
        "cores": CORES,
        "gigabytes": round(psutil.virtual_memory().total / 2**30),
        "python": platform.python_version(),
        "packages": {name: installed[name] for name in PACKAGES.split() if name in installed},
    } | isolated(lambda started: {"kernels": cpu_backend().description})


def _rounded(value):
    return float(f"{value:.4g}") if isinstance(value, float) else value


def record(path, rows):
    """Passes the rows on as it writes them. The file is replaced only by a run that is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    with partial.open("w", encoding="utf-8") as file:
        print(json.dumps(describe_run()), file=file, flush=True)
        for row in rows:
            row = {name: _rounded(value) for name, value in row.items()}
            print(json.dumps(row, ensure_ascii=False), file=file, flush=True)
            yield row
    partial.replace(path)


def load(path):
    """The run's description, and its rows."""
    run, *rows = map(json.loads, path.read_text("utf-8").splitlines())
    if run.get("version") != VERSION:
        raise ValueError(f"{path} is of format {run.get('version')}, and only {VERSION} is known")
    return run, rows
