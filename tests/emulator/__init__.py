"""The real CUDA launchers, built for the CPU by a C++ compiler and run on fibres."""

import ctypes
import hashlib
import os
import subprocess
import tempfile
from collections import Counter, defaultdict
from itertools import product
from pathlib import Path
from typing import get_args

from gpusaddle.backends.cuda import source as cuda_source
from gpusaddle.backends.kernel import KERNELS
from gpusaddle.backends.matrices import Rule
from gpusaddle.backends.routine import CONE_ROUTINES, ROUTINES

FAILURES = {1: "was not instantiated", 2: "got arguments of the wrong sizes", 3: "diverged"}
SANITIZER = ("-fsanitize=address", "--param=asan-stack=0", "-g1", "-O0")


def instantiations():
    """Everything that the backend can launch. Only plain products are fused with other kernels."""
    yield cuda_source.TOTAL
    yield from map(cuda_source.tasks, ROUTINES)
    yield from map(cuda_source.cones, CONE_ROUTINES)
    for real in cuda_source.REALS.values():
        for kernel in KERNELS:
            yield cuda_source.elementwise(kernel, real)
            yield from (
                cuda_source.sparse_rows(kernel, "Plain", real, index)
                for index in cuda_source.INDICES.values()
            )
        for rule, index in product(get_args(Rule), cuda_source.INDICES.values()):
            yield cuda_source.plain_product("segments", rule, real, index)
            if rule != "Plain":
                yield cuda_source.sparse_rows("Store", rule, real, index)
        for launcher, rule in product(("dense_rows", "dense_columns"), get_args(Rule)):
            yield from (
                cuda_source.plain_product(launcher, rule, real, stored)
                for stored in cuda_source.REALS.values()
            )


def build(source=None, names=None, flags=("-O1",)):
    """The path of a library with these instantiations. Builds are cached by their content."""
    table = "".join(f'{{"{name}", entry({name})}},\n' for name in names or instantiations())
    text = (Path(__file__).parent / "fibres.h").read_text().replace("#pragma once", "")
    text += (source or cuda_source.source()) + "namespace emulator {\n"
    text += f"const std::map<std::string, Entry> entries{{\n{table}}};\n}}\n"
    folder = Path(tempfile.gettempdir()) / f"gpusaddle-emulator-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    library = folder / f"{hashlib.sha256(repr((text, flags)).encode()).hexdigest()[:20]}.so"
    if not library.exists():
        draft = library.with_suffix(f".{os.getpid()}")
        command = [
            "g++",
            "-std=c++17",
            "-shared",
            "-fPIC",
            "-U_FORTIFY_SOURCE",
            "-fno-gnu-unique",
            *flags,
        ]
        subprocess.run([*command, "-x", "c++", "-", "-o", draft], input=text.encode(), check=True)
        draft.rename(library)
    return library


class Emulator:
    def __init__(self, library):
        self._launch = ctypes.CDLL(str(library)).launch
        self.reverse = False

    def launch(self, name, blocks, arguments):
        """`arguments` are the parameters' bytes, which is all that a GPU would get."""
        count, buffers = len(arguments), [ctypes.create_string_buffer(a, len(a)) for a in arguments]
        pointers = (ctypes.c_void_p * count)(*map(ctypes.addressof, buffers))
        sizes = (ctypes.c_long * count)(*map(len, arguments))
        if code := self._launch(name.encode(), blocks, count, pointers, sizes, self.reverse):
            raise RuntimeError(f"{name} {FAILURES[code]}")


class Tracer(Emulator):
    """For routines, it also counts how the threads of a warp meet the memory."""

    def __init__(self):
        hooks = (Path(__file__).parent / "accesses.h").read_text()
        flags = "-O1", "-fsanitize=kernel-address", "--param=asan-stack=0", "--param=asan-globals=0"
        flags += ("--param=asan-instrumentation-with-call-threshold=0",)
        library = build(hooks + cuda_source.source(), list(map(cuda_source.tasks, ROUTINES)), flags)
        super().__init__(library)
        self._others, self.accesses = Emulator(build()), defaultdict(Counter)
        self.loads = defaultdict(list)  # for each launch of a routine: each thread's accesses
        self._loads = (ctypes.c_long * 256).in_dll(ctypes.CDLL(str(library)), "thread_accesses")
        self._counters = {
            kind: ctypes.c_long.in_dll(ctypes.CDLL(str(library)), f"{kind}_accesses")
            for kind in ("uniform", "coalesced", "scattered")
        }

    def launch(self, name, blocks, arguments):
        if not (routine := next((r for r in ROUTINES if cuda_source.tasks(r) == name), None)):
            return self._others.launch(name, blocks, arguments)
        for counter in self._counters.values():
            counter.value = 0
        self._loads[:] = [0] * 256
        super().launch(name, blocks, arguments)
        self.loads[routine].append(self._loads[:])
        return self.accesses[routine].update({k: c.value for k, c in self._counters.items()})
