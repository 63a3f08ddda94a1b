"""What the benchmarks share: a process for each run, peak memory, tables and means."""

import multiprocessing
import os
import resource
import time
from pathlib import Path

import numpy as np
import psutil

DATA = Path(os.environ.get("GPUSADDLE_DATA", Path(__file__).parents[2] / "shared" / "data"))
CORES = len(os.sched_getaffinity(0))
MEMORY = 0.8 * psutil.virtual_memory().total  # a run is stopped here, before the machine suffers


def peak_memory():
    """This process's largest resident size so far, in bytes."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])


def _child(pipe, function, arguments):
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # some peers print banners

    def started():
        pipe.send(None)

    try:
        pipe.send(function(started, *arguments))
    except ImportError as error:
        pipe.send({"absent": str(error)})


def _receive(pipe, process, limit):
    deadline = time.monotonic() + limit
    while not pipe.poll(0.2):
        if psutil.Process(process.pid).memory_info().rss > MEMORY:
            print(f"stopped a run at {MEMORY / 1e9:.0f} GB; it counts as unfinished", flush=True)
            raise EOFError
        if time.monotonic() > deadline:
            raise EOFError
    return pipe.recv()


def isolated(function, *arguments, limit=np.inf, fork=False):
    """Run function(started, *arguments) in a new process; None if it dies or passes a limit.

    The function calls `started()` when its set-up is done, and has `limit` seconds from then.
    `fork` starts faster, for a caller that has run no solver itself.
    """
    context = multiprocessing.get_context("fork" if fork else "spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_child, args=(theirs, function, arguments))
    process.start()
    theirs.close()
    try:
        return _receive(ours, process, np.inf) or _receive(ours, process, limit)
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()


def best_time(work, repeats=10):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def geometric_mean(values, shift=0.0):
    return float(np.exp(np.mean(np.log(np.asarray(values) + shift))) - shift)


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells):
    print_row(*cells)
    print("|" + "---|" * len(cells))
