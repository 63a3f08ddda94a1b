"""What the real NVRTC and CuPy can show without a device, and what the emulator catches."""

import ast
import importlib
import inspect
import os
import re
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from pathlib import Path
from types import SimpleNamespace

import emulator
import numpy as np
import pytest
import scipy.sparse as sp
from blocks import repeated_lp
from conftest import CHECKOUT
from emulator import cudss_double, cupy_double
from matrices import awkward
from test_cuda import fibres, machine  # noqa: F401

import gpusaddle as gs
from gpusaddle.backends.cuda import source as cuda_source
from gpusaddle.backends.devices import open_backend
from gpusaddle.backends.kernel import KERNELS
from gpusaddle.backends.reference import vectors
from gpusaddle.backends.routine import CONE_ROUTINES
from gpusaddle.backends.trial import bind_cone_trial, bind_trial, disagreement
from gpusaddle.batch.models import Members
from gpusaddle.linalg.repeated import RepeatedKkt
from gpusaddle.lp.barrier.batched import BatchBarrier, plan_for
from gpusaddle.lp.model import Model
from gpusaddle.lp.repeats import in_blocks

pytestmark = pytest.mark.emulated
ARCHITECTURES = (75, 80, 90, 100)


def real(module):
    if "CI" in os.environ:
        return importlib.import_module(module)
    return pytest.importorskip(module, reason="needs the extra `test`", exc_type=ImportError)


@pytest.fixture(scope="module")
def compiled():
    """For each architecture: ptxas's report, and each instantiation's sizes of parameters."""
    nvrtc, names = real("cupy_backends.cuda.libs.nvrtc"), list(emulator.instantiations())

    def build(architecture):
        program = nvrtc.createProgram(cuda_source.source(), "kernels.cu", (), ())
        for name in names:
            nvrtc.addNameExpression(program, name)
        # CuPy adds -ftz to whatever it compiles.
        options = [
            *cuda_source.NVRTC_OPTIONS,
            "-ftz=true",
            f"-arch=sm_{architecture}",
            "--ptxas-options=-v",
        ]
        try:
            nvrtc.compileProgram(program, options)
        except nvrtc.NVRTCError:
            pytest.fail(nvrtc.getProgramLog(program))
        assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")
        entries = dict(re.findall(r"\.entry (\w+)\((.*?)\)", nvrtc.getPTX(program).decode(), re.S))
        sizes = {}
        for name in names:
            found = re.findall(
                r"\.param.*? \.[ubsf](\d+) .*?(?:\[(\d+)\])?,?$",
                entries[nvrtc.getLoweredName(program, name)],
                re.M,
            )
            sizes[name] = [int(bits) // 8 * int(count or 1) for bits, count in found]
        return nvrtc.getProgramLog(program), sizes

    with ThreadPoolExecutor(2) as pool:
        return dict(zip(ARCHITECTURES, pool.map(build, ARCHITECTURES), strict=True))


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_nvrtc_compiles_every_instantiation_without_spills(compiled, architecture):
    log, sizes = compiled[architecture]
    spills = re.findall(r"(\d+) bytes spill stores, (\d+) bytes spill loads", log)
    assert len(spills) >= len(sizes) and set(spills) == {("0", "0")}
    assert "warning" not in log


def test_every_launch_matches_its_compiled_signature(compiled, machine):  # noqa: F811
    matrices = awkward()
    with open_backend(0) as backend:
        for worker in (backend, backend.with_precision("float32")):
            for A in matrices.values():
                for rule in ("Plain", "Absolute", "Squared", "Largest"):
                    bind_trial(worker, vectors.store, A.shape[0], A, rule)[0]()
            for kernel in KERNELS.values():
                for A in (matrices["empty rows"], matrices["wide indices"], matrices["dense"]):
                    bind_trial(worker, kernel, A.shape[0], A)[0]()
        for routine in CONE_ROUTINES.values():
            bind_cone_trial(backend, routine)[0]()
    rng = np.random.default_rng(0)
    for density in (1, 0.3):  # a dense block, and sparse lines
        payoffs = sp.random_array((600, 600), density=density, rng=rng)
        gs.solve(gs.MatrixGame(payoffs), "regret", "cuda", max_steps=1)
    one = gs.Batch(gs.QuadraticProgram([1], [0], [[1]], 0, 1), c=[[1]])
    gs.solve(one, device="cuda")
    with open_backend(0) as backend:
        model, ones = Members(one).model(slice(0, 1)), np.ones((1, 2))
        vectors_of_k = dict.fromkeys(("scale", "diagonal", "regularised", "rhs"), ones)
        BatchBarrier(backend, plan_for(model)).solve_kkt(model, 1, **vectors_of_k)
        A = in_blocks(Model.of(repeated_lp(0, (32,))), backend, presolve=False).model.A
        kkt, diagonal = RepeatedKkt(backend, A), backend.array(np.repeat([-1, 1], A.shape[::-1]))
        assert kkt.analyse() and kkt.factor(diagonal)
        kkt.solve(diagonal, diagonal)
    for _, sizes in compiled.values():
        # The kernels that work on one element are never given a product.
        expected = {
            n: s
            for n, s in sizes.items()
            if not re.search("sparse_rows<gs::(Tick|MinresRotate)", n)
        }
        assert machine.signatures == expected


@pytest.mark.parametrize("barrier", range(1, 5))  # the first is that of `meet_block`
def test_the_emulator_catches_each_missing_barrier(barrier, monkeypatch):
    pieces = cuda_source.source().split("__syncthreads();")
    assert len(pieces) == 6
    broken = "__syncthreads();".join(pieces[: barrier + 1]) + "__syncthreads();".join(
        pieces[barrier + 1 :]
    )
    names = [cuda_source.TOTAL, cuda_source.sparse_rows("RowResiduals", "Plain", "double", "int")]
    runner, misses = emulator.Emulator(emulator.build(broken, names)), []
    with cupy_double.installed(runner), open_backend(0) as backend:
        monkeypatch.setattr(sys.modules["gpusaddle.backends.cuda.launch"], "MOST_BLOCKS", 2)
        for runner.reverse in (False, True):
            for A in map(awkward().get, ("empty rows", "long rows")):
                misses.append(disagreement(backend, KERNELS["RowResiduals"], A.shape[0], A))
    assert max(misses) > 1e6


SANITIZED = """
import sys, emulator, numpy as np, scipy.sparse as sp, gpusaddle as gs
from emulator import cupy_double
from matrices import awkward
from gpusaddle.backends.devices import open_backend
from gpusaddle.backends.kernel import KERNELS
from gpusaddle.backends.routine import CONE_ROUTINES
from gpusaddle.backends.trial import disagreement
from gpusaddle.games import payoffs
with cupy_double.installed(emulator.Emulator(sys.argv[1])), open_backend(0) as backend:
    matrices = list(awkward().values())
    for kernel in KERNELS.values():
        for A in matrices if kernel.name in ("Store", "Dot") else matrices[:1]:
            assert disagreement(backend, kernel, A.shape[0], A) < 200
    for routine in CONE_ROUTINES.values():
        assert disagreement(backend, routine) < 200
    payoffs.FEWEST_PAYOFFS, payoffs.LONG_LINE, rng = 1, 1, np.random.default_rng(0)
    B, thin = rng.random((70, 100)), sp.random_array((90, 80), density=0.1, rng=rng)
    gs.solve(gs.MatrixGame(sp.block_diag([B, -B, thin])), "regret", "cuda", max_steps=2)
    gs.solve(gs.read(sys.argv[2]), "regret", "cuda", max_steps=2)
    print("clean", flush=True)
    backend.checked = lambda array, size, scalars=False: array.data.ptr
    backend.bind(KERNELS["Store"], backend.zeros(1000), out=backend.zeros(999))()
"""


def test_no_kernel_strays_under_address_sanitizer(tmp_path):
    runtime = subprocess.check_output(["g++", "-print-file-name=libasan.so"], text=True).strip()
    if not os.path.isabs(runtime):
        pytest.skip("g++ has no AddressSanitizer here")
    names = [name for name in emulator.instantiations() if "<float>" not in name]
    library = emulator.build(names=names, flags=emulator.SANITIZER)
    settings = {
        "LD_PRELOAD": runtime,
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONPATH": str(Path(__file__).parents[1]),
    }
    command = [sys.executable, "-c", SANITIZED, library, CHECKOUT / "examples" / "bluff.efg"]
    done = subprocess.run(
        command, env=os.environ | settings, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "clean\n", done.stderr
    assert "heap-buffer-overflow" in done.stderr  # the planted one, after the clean run


def dotted(node):
    if isinstance(node, ast.Attribute):
        return [*dotted(node.value), node.attr]
    return [node.id] if isinstance(node, ast.Name) else ["?"]


def uses_of_cupy():
    """Each name that we take from CuPy, directly or as `xp`, with its call if it is called."""
    for path in Path(gs.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        calls = {node.func: node for node in nodes if isinstance(node, ast.Call)}
        for node in nodes:
            names = dotted(node)
            if "xp" in names[:-1]:
                yield ["cupy", *names[names.index("xp") + 1 :]], calls.get(node)
            elif names[0] in ("cupy", "cupyx") and len(names) > 1:
                yield names, calls.get(node)


def signature_of(thing):
    """Compiled functions state theirs in the first line of the docstring."""
    try:
        return inspect.signature(thing)
    except ValueError:
        parameters = re.match(r"[\w.]+\((.*)\)", thing.__doc__)[1]
        parameters = re.sub(r"(^|, )(?:str|tuple|bool|int|\w+_t) (?=\w)", r"\1", parameters)
        return inspect.signature(eval(f"lambda {parameters}: None"))


def test_every_name_and_call_fits_the_real_cupy():
    modules, checked = {"cupy": real("cupy"), "cupyx": real("cupyx")}, set()
    for names, call in uses_of_cupy():
        thing = reduce(getattr, names[1:], modules[names[0]])
        checked.add(".".join(names))
        if call is None or any(isinstance(argument, ast.Starred) for argument in call.args):
            continue
        if isinstance(thing, modules["cupy"].ufunc):
            assert len(call.args) == thing.nin and not call.keywords, names
        elif names[-1] != "where":  # whose signature is its own
            signature_of(thing).bind(*call.args, **{keyword.arg: 0 for keyword in call.keywords})
    assert checked >= {"cupy.RawModule", "cupy.concat", "cupy.linalg.solve", "cupyx.errstate"}


def test_every_method_of_the_double_fits_the_real_cupy():
    cupy = real("cupy")
    twins = {
        cupy_double.ndarray: cupy.ndarray,
        cupy_double.Stream: cupy.cuda.Stream,
        cupy_double.Device: cupy.cuda.Device,
        cupy_double.Graph: cupy.cuda.Graph,
        cupy_double.RawModule: cupy.RawModule,
    }
    for ours, theirs in twins.items():
        for name, member in vars(ours).items():
            if name[0] != "_":
                twin = getattr(theirs, name)
                if inspect.isfunction(member):
                    mine, wanted = list(inspect.signature(member).parameters), signature_of(twin)
                    wanted.bind(*mine)
    assert all(
        hasattr(cupy.cuda.MemoryPool, name)
        for name in ("used_bytes", "free_bytes", "get_limit", "free_all_blocks")
    )
    assert hasattr(cupy.cuda.MemoryPointer, "ptr") and issubclass(
        cupy.cuda.memory.OutOfMemoryError, MemoryError
    )
    assert str(cupy.cuda.memory.OutOfMemoryError(1000, 5, 0)).startswith(
        "Out of memory allocating 1,000 bytes"
    )
    # This module cannot be imported without cuBLAS, so its source is read.
    text = (Path(cupy.__file__).parents[1] / "cupyx/scipy/linalg/_solve_triangular.py").read_text()
    assert "def solve_triangular(a, b, trans=0, lower=False" in text and "trans == 'T'" in text


def test_the_double_of_cudss_fits_the_real_nvmath():
    advanced, bindings = real("nvmath.sparse.advanced"), real("nvmath.bindings.cudss")

    def parameters(function):
        return [(p.name, p.kind) for p in inspect.signature(function).parameters.values()]

    for name in ("__init__", "plan", "factorize", "solve", "free"):
        twins = (getattr(side.DirectSolver, name) for side in (cudss_double, advanced))
        assert parameters(next(twins)) == parameters(next(twins)), name
    assert parameters(cudss_double.DirectSolverOptions) == parameters(advanced.DirectSolverOptions)
    for name, fields in cudss_double.FIELDS.items():
        assert all(isinstance(getattr(getattr(advanced, name), f), property) for f in fields)
    assert {"plan_config", "factorization_config"} <= vars(advanced.DirectSolver).keys()
    assert set(cudss_double.ESTIMATES.names) <= set(advanced.memory_estimates_dtype.names)
    for kind in cudss_double.ENUMS:
        assert all(getattr(bindings, kind.__name__)[item.name] == item for item in kind)
    assert callable(real("nvmath.internal.memory").free_reserved_memory)
    for count in (bindings.DataParam.LU_NNZ, bindings.DataParam.FLOPS):
        assert bindings.get_data_param_dtype(count) == np.int64
    assert callable(bindings.get_property) and bindings.cuDSSError.__bases__ == (Exception,)


def test_cupy_can_pass_our_structs_by_value(machine):  # noqa: F811
    packed = struct.pack("=3Q", 1, 2, 3)
    value = importlib.import_module("gpusaddle.backends.cuda.launch").by_value(packed)
    assert isinstance(value, np.ndarray) and value.size == 1 and value.tobytes() == packed


def test_the_real_cudss_takes_our_settings():
    cudss = real("nvmath.bindings.cudss")
    ours = importlib.import_module("gpusaddle.backends.cuda.cudss")
    if why := ours.obstacle():
        pytest.skip(why)
    interface = real("nvmath.sparse._internal.cudss_config_ifc")
    solver = SimpleNamespace(
        config_ptr=cudss.config_create(), valid_state=True, multithreading=True
    )
    solver.plan_config = plan = interface.PlanConfig(solver)
    solver.factorization_config = interface.FactorizationConfig(solver)
    ours.configure(solver, 3)
    assert (plan.matching_algorithm.name, plan.pivot_type.name) == ("NONE", "PIVOT_NONE")
    assert (plan.host_nthreads, solver.factorization_config.pivot_eps) == (3, ours.SMALLEST_PIVOT)
