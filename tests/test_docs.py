"""The examples of the manual and of the docstrings, and the manual's links."""

import doctest
import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import CHECKOUT
from emulator import cupy_double
from test_cuda import fibres  # noqa: F401

import gpusaddle as gs

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
BLOCK = re.compile(r"^```(\w+)(?: title=(\S+))?\n(.*?)^```", re.S | re.M)
NEEDS = {
    "interfaces.md": ("cvxpy", "pulp", "pyomo", "pypsa"),
    "games.md": ("pyspiel",),
    "minimax.md": ("matplotlib", "sklearn"),
    "getting-started.md": ("matplotlib",),
    "mpi.md": ("mpi4py",),
}


def run_python(page, code, names):
    test = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
    assert not doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False).failed
    names.update(test.globs)


def run_shell(code):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for example in re.split(r"^\$ ", code, flags=re.M)[1:]:
        command, _, wanted = example.partition("\n")
        found = subprocess.check_output(
            command, shell=True, text=True, env=os.environ | {"PATH": path}, timeout=300
        )
        assert not wanted or doctest.OutputChecker().check_output(wanted, found, FLAGS), found


def run_page(page):
    """Runs the `pycon` and `console` blocks, and saves the blocks that have a title as files."""
    shutil.copytree(CHECKOUT / "examples", "examples")
    names = {}
    for language, title, code in BLOCK.findall(page.read_text("utf-8")):
        assert language != "python" or title, "Python is shown as a session, or as a titled file"
        if title:
            Path(title).write_text(code, "utf-8")
        elif language == "pycon":
            run_python(page, code, names)
        elif language == "console":
            run_shell(code)


@pytest.mark.parametrize("page", [p for p in PAGES if p.stem != "gpus"], ids=lambda p: p.stem)
def test_the_examples_run(page, tmp_path, monkeypatch):
    for module in NEEDS.get(page.name, ()):
        if importlib.util.find_spec(module) is None:
            pytest.skip(f"{module} is not installed")
    monkeypatch.chdir(tmp_path)
    run_page(page)


@pytest.mark.emulated
def test_the_gpu_examples_run_under_emulation(fibres, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    with cupy_double.installed(fibres, devices=1):
        run_page(CHECKOUT / "docs" / "gpus.md")


def test_the_docstrings_examples_run():
    package, tried = Path(gs.__file__).parent, 0
    for path in package.rglob("*.py"):
        if ">>>" in path.read_text("utf-8"):
            name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
            failed, attempted = doctest.testmod(importlib.import_module(name), optionflags=FLAGS)
            assert not failed, name
            tried += attempted
    assert tried


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_api_page_names_everything_public():
    text = (CHECKOUT / "docs" / "api.md").read_text("utf-8")
    names = [*gs.__all__, *gs.gallery.__all__, *gs.plots.__all__, *gs.transport.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []
