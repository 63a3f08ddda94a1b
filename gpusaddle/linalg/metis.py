"""Nested dissection by METIS, in a child process.

While it runs, METIS takes over SIGTERM and SIGABRT for its whole process, and it cannot be stopped.
A child can be killed, and leaves no thread or lock behind.
"""

import os
import subprocess
import sys
import tempfile
import time
import weakref
from contextlib import ExitStack, suppress

import numpy as np

from ..backends import HostArray
from ..backends.budget import WAIT_SLICE, Budget

# It calls the library within PyMetis directly, which saves it the time that importing NumPy takes.
CHILD = """
import array, ctypes, sys
library, code, output = sys.argv[1], sys.argv[2], open(sys.argv[3], "wb")
numbers = array.array(code, sys.stdin.buffer.read())
size = numbers[0]
if dissect := getattr(ctypes.CDLL(library), "METIS_NodeND", None):
    order, inverse = array.array(code, [0]) * size, array.array(code, [0]) * size
    at = lambda a, k=0: ctypes.c_void_p(a.buffer_info()[0] + k * a.itemsize)
    parts = at(numbers), at(numbers, 1), at(numbers, size + 2), None, None, at(order), at(inverse)
    if dissect(*parts) != 1:
        sys.exit(1)
else:
    import site
    site.main()
    import pymetis
    graph = pymetis.CSRAdjacency(numbers[1 : size + 2], numbers[size + 2 :])
    order = array.array(code, pymetis.nested_dissection(graph)[0])
order.tofile(output)
output.close()
"""


class Dissection:
    """It begins at once, and is ended when nothing refers to it."""

    def __init__(self, starts: HostArray, neighbours: HostArray) -> None:
        self._child: subprocess.Popen[bytes] | None = None
        self._size = len(starts) - 1
        self._held = held = ExitStack()
        weakref.finalize(self, _close, held, os.getpid())
        if getattr(sys, "frozen", False) or not sys.executable:
            return
        with suppress(OSError, ImportError):  # PyMetis is installed only where it has a wheel
            import pymetis  # which most solves never need

            self._index = np.dtype(pymetis.zero_copy_dtype())
            folder = held.enter_context(tempfile.TemporaryDirectory())
            given, self._found = f"{folder}/graph", f"{folder}/order"
            np.concatenate([[self._size], starts, neighbours], dtype=self._index).tofile(given)
            arguments = pymetis._internal.__file__, self._index.char, self._found
            command = [sys.executable, "-I", "-S", "-c", CHILD, *arguments]
            quiet = subprocess.DEVNULL
            with open(given, "rb") as graph:
                child = subprocess.Popen(command, stdin=graph, stdout=quiet, stderr=quiet)
            self._child = held.enter_context(child)
            held.callback(child.kill)

    def order(self, budget: Budget) -> HostArray | None:
        """Waits for it. None if the child could not be started, or did not finish its work."""
        with suppress(OSError), self._held:
            while self._child and self._child.poll() is None:
                budget.poll()
                time.sleep(WAIT_SLICE / 10)
            if self._child and len(order := np.fromfile(self._found, self._index)) == self._size:
                return order
        return None


def _close(held: ExitStack, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it
        held.close()
