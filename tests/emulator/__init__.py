"""The real CUDA launchers, built for the CPU by a C++ compiler and run on fibres."""

import ctypes
import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

from gpusaddle.backends.cuda import source as cuda_source

FAILURES = {1: "was not instantiated", 2: "got arguments of the wrong sizes", 3: "diverged"}
SANITIZER = ("-fsanitize=address", "--param=asan-stack=0", "-g1", "-O0")


def build(source=None, names=None, flags=("-O1",)):
    """The path of a library with these instantiations. Builds are cached by their content."""
    table = "".join(
        f'{{"{name}", entry({name})}},\n' for name in names or cuda_source.instantiations()
    )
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
