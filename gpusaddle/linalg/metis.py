"""Nested dissection by METIS, in a child process.

While it runs, METIS takes over SIGTERM and SIGABRT for its whole process, and it cannot be stopped.
A child can be killed, and leaves no thread or lock behind.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress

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


def nested_dissection(budget: Budget, starts: HostArray, neighbours: HostArray) -> HostArray | None:
    """None if the child cannot be started, or does not finish its work."""
    import pymetis  # which most solves never need

    if getattr(sys, "frozen", False) or not sys.executable:
        return None
    index, size = np.dtype(pymetis.zero_copy_dtype()), len(starts) - 1
    with suppress(OSError), tempfile.TemporaryDirectory() as folder:
        given, found = f"{folder}/graph", f"{folder}/order"
        np.concatenate([[size], starts, neighbours], dtype=index).tofile(given)
        command = [
            sys.executable,
            "-I",
            "-S",
            "-c",
            CHILD,
            pymetis._internal.__file__,
            index.char,
            found,
        ]
        quiet = subprocess.DEVNULL
        with (
            open(given, "rb") as graph,
            subprocess.Popen(command, stdin=graph, stdout=quiet, stderr=quiet) as child,
        ):
            try:
                while child.poll() is None:
                    budget.poll()
                    time.sleep(WAIT_SLICE / 10)
            finally:
                child.kill()
        if len(order := np.fromfile(found, index)) == size:
            return order
    return None
