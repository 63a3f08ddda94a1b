"""A process for each run, under caps on its time and its memory."""

import multiprocessing
import os
import resource
import sys
import time
import traceback
from pathlib import Path

import psutil

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
MEMORY = 0.8 * psutil.virtual_memory().total  # a run is stopped here, before the machine suffers
SET_UP = 600.0  # seconds that a run may take before its clock starts


def peak_memory():
    """This process's largest resident size so far, in bytes."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])


def timed(work):
    """What the work returns, and its seconds."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def best_time(work, repeats):
    return min(timed(work)[1] for _ in range(repeats))


def settle():
    """After a warm-up. In a forked process BLAS may have started its threads anew, which spin."""
    time.sleep(0.15)


def _child(pipe, function, arguments):
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # some peers print banners
    try:
        pipe.send(function(lambda: pipe.send(None), *arguments))
    except ImportError as error:
        pipe.send({"absent": str(error)})
    except Exception as error:
        traceback.print_exc()
        pipe.send({"failure": repr(error)})


def _receive(pipe, process, limit):
    deadline = time.monotonic() + limit
    while not pipe.poll(0.2):
        if psutil.Process(process.pid).memory_info().rss > MEMORY:
            return {"stopped": "memory"}
        if time.monotonic() > deadline:
            return {"stopped": "time"}
    return pipe.recv()


def isolated(function, *arguments, limit=float("inf")):
    """The dictionary that function(started, *arguments) returns in a new process.

    The function calls `started()` when its set-up is done, and has `limit` seconds from then.
    Otherwise the dictionary says "stopped", "absent" or "failure". The process is forked, so the
    caller must have run no solver itself.
    """
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    sys.stdout.flush()
    process = context.Process(target=_child, args=(theirs, function, arguments))
    process.start()
    theirs.close()
    try:
        return _receive(ours, process, SET_UP) or _receive(ours, process, limit)
    except EOFError:
        return {"failure": "the process died"}
    finally:
        process.kill()
        process.join()
