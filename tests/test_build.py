"""The installed package, and its layers."""

import ast
import os
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import gpusaddle as gs
from gpusaddle.backends import cpu, cpu_backend
from gpusaddle.backends.cuda import source as cuda_source

PACKAGE = Path(gs.__file__).parent
LAYERS = (
    "errors result", "backends", "linalg problems", "options", "driver", "minimax", "lp", "games",
    "batch formats", "solve", "solver", "interfaces transport distributed gallery plots", "cli",
)  # fmt: skip


@pytest.mark.skipif("GPUSADDLE_TEST_FALLBACK" in os.environ, reason="the fallback was asked for")
def test_the_compiled_kernels_are_the_ones_running():
    assert isinstance(cpu_backend(), cpu.CpuBackend), f"{PACKAGE} has no compiled kernels"
    assert "compiled" in gs.solve(gs.gallery.cover(0.001), device="cpu").log[0]


def test_without_them_the_package_solves_and_says_so(monkeypatch):
    monkeypatch.setattr(cpu, "native", None)
    for method in ("barrier", "split"):
        result = gs.solve(gs.gallery.cover(0.001), method, "cpu", 1e-6)
        assert result.status == "optimal"
        assert "Array API" in result.log[0]


def test_no_two_constants_share_a_name():
    names = Counter(
        name.id
        for path in PACKAGE.rglob("*.py")
        for statement in ast.parse(path.read_text("utf-8")).body
        if isinstance(statement, ast.Assign | ast.AnnAssign)
        for name in ast.walk(statement)
        if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store)
    )
    assert names["BOOST"] == 1
    assert not [name for name, count in names.items() if count > 1 and name.isupper() and name[1:]]


def test_the_kernel_sources_are_found():
    assert "__global__" in cuda_source.source()


def test_importing_loads_no_optional_package(tmp_path):
    code = "import sys, gpusaddle; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    optional = "cupy matplotlib cvxpy pulp pyomo linopy pandas mpi4py jax torch pyspiel highspy "
    optional += "ortools scipy.optimize"
    assert not set(loaded) & set(optional.split())


def imports(path):
    """The modules that a file imports; ours start with gpusaddle."""
    package = path.relative_to(PACKAGE.parent).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = list(package[: len(package) - node.level + 1]) if node.level else []
            yield from (
                [*base, *filter(None, (node.module or "").split(".")), a.name] for a in node.names
            )


def test_imports_point_down_and_only_backends_name_the_hardware():
    height = {name: k for k, layer in enumerate(LAYERS) for name in layer.split()}
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        assert own in height or own in ("__init__", "__main__"), f"{path} is in no layer"
        for module in imports(path):
            assert own == "backends" or module[0] not in ("cupy", "cupyx", "mpi4py"), path
            assert module[0] not in ("highspy", "ortools"), path
            if module[0] == "gpusaddle" and own in height and module[1] in height:
                assert height[module[1]] <= height[own], f"{path} imports {module}"
                assert (own, module[1]) != ("linalg", "problems"), path


def module_graph():
    """Each of our modules, with those that it imports, inside a function or not."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in PACKAGE.rglob("*.py")
    }

    def owner(parts):
        return next((name for name in map(".".join, (parts, parts[:-1])) if name in paths), None)

    return {name: set(map(owner, imports(path))) - {None, name} for name, path in paths.items()}


def test_no_imports_form_a_cycle():
    graph = module_graph()
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_only_the_seam_knows_about_ranks():
    hidden = {"gpusaddle.driver.ranks", "gpusaddle.backends.mpi"}
    knowing = {name for name, imported in module_graph().items() if imported & hidden} - hidden
    assert knowing == {"gpusaddle.distributed"}


def test_a_single_process_never_loads_the_code_for_ranks(tmp_path):
    code = "import sys, gpusaddle as gs; lp = gs.gallery.cover(0.001); "
    code += "gs.solve(lp, start=gs.solve(lp), checkpoint='a.json'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert "gpusaddle.driver.process" in loaded
    assert not {"gpusaddle.driver.ranks", "gpusaddle.backends.mpi"} & set(loaded)
