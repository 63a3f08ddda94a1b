"""Signals, forks, threads and limits: each in a process of its own."""

import sys
from importlib.util import find_spec

import pytest

import gpusaddle as gs
from gpusaddle.backends import resources

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="they use Linux's own limits")
needs_metis = pytest.mark.skipif(not find_spec("pymetis"), reason="PyMetis has no wheel here")

# `during(act)` solves an LP that is dissected, and acts while METIS runs.
METIS = """
import os, signal, threading, psutil
from gpusaddle.backends.budget import Budget
lp = gs.gallery.flow3d(0.4)
def during(act):
    poll, done = Budget.poll, []
    def watching(budget):
        if not done and psutil.Process().children():
            done.append(act(budget))
        poll(budget)
    Budget.poll = watching
    result = gs.solve(lp, linear_solver="direct", max_steps=1)
    Budget.poll = poll
    assert done
    return result
"""


def test_without_pymetis_the_greedy_order_serves(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    monkeypatch.setattr("gpusaddle.linalg.ordering.DISSECTION_FLOPS", 0)
    assert gs.solve(gs.gallery.flow3d(0.02), linear_solver="direct").status == "optimal"


@needs_metis
def test_a_signal_during_metis_reaches_the_users_handler(in_new_process):
    in_new_process("json", METIS + """
caught = []
signal.signal(signal.SIGTERM, lambda *_: caught.append(1))
def terminate(budget):  # as a scheduler does: every process of the job
    for process in (psutil.Process(), *psutil.Process().children()):
        process.terminate()
assert during(terminate).status == "step_limit" and caught
""")  # fmt: skip


@needs_metis
def test_a_limit_during_metis_leaves_nothing_behind(in_new_process):
    in_new_process("json", METIS + """
assert during(lambda budget: setattr(budget, "_limit", 0)).status == "time_limit"
assert threading.active_count() == 1 and not psutil.Process().children()
if os.fork() == 0:
    os._exit(gs.solve(lp, linear_solver="direct", max_steps=1, time_limit=60).steps - 1)
assert os.wait()[1] == 0
""")  # fmt: skip


def test_threads_end_with_their_solve_without_the_garbage_collector(in_new_process):
    in_new_process("gc", """
import psutil
from gpusaddle.backends.cpu.blas import BlasThreads
with BlasThreads(3):  # BLAS keeps the threads that it has once been asked for
    library.disable()
lp, counts = gs.gallery.flow2d(0.1), []
for options in [{"max_steps": 0}, {}, {"method": "split", "max_steps": 70}, {"time_limit": 0.1}]:
    counts.append(psutil.Process().num_threads())
    gs.solve(lp, threads=3, **options)
assert psutil.Process().num_threads() <= min(counts), counts
""")  # fmt: skip


def test_a_small_batch_starts_none_of_blas_threads_in_a_forked_process(in_new_process):
    in_new_process("os", """
import psutil
qp = gs.QuadraticProgram([1, 1], [0.1, 0.2], [[1, 1]], 1, None)
if library.fork() == 0:
    batch = gs.Batch(qp, c=[qp.c, 2 * qp.c])
    gs.derivative(batch, gs.solve(batch)).backward(x=[1, 0])
    library._exit(psutil.Process().num_threads())
assert library.waitstatus_to_exitcode(library.wait()[1]) == 1
""")  # fmt: skip


def test_nor_does_the_solve_of_a_large_batch(in_new_process):
    in_new_process("os", """
import numpy as np, psutil, time
payoffs = np.random.default_rng(0).standard_normal((5000, 10, 10))
if library.fork() == 0:
    gs.solve(gs.Batch(gs.MatrixGame(payoffs[0]), A=payoffs))
    time.sleep(0.1)  # in which the system forgets the threads that have ended
    library._exit(psutil.Process().num_threads())
assert library.waitstatus_to_exitcode(library.wait()[1]) == 1
""")  # fmt: skip


def test_a_small_stack_is_enough(in_new_process):
    in_new_process("ctypes", """
import threading
libc, attributes = library.CDLL(None), library.create_string_buffer(128)
libc.pthread_attr_init(attributes)
libc.pthread_attr_setstacksize(attributes, library.c_size_t(128 << 10))
assert libc.pthread_setattr_default_np(attributes) == 0
threading.stack_size(128 << 10)
assert gs.solve(gs.gallery.cover(0.06), "barrier", threads=2, vertex=False).status == "optimal"
""")  # fmt: skip


@pytest.mark.parametrize("room", [2.5e8, 3e8, 4e8])
def test_no_factor_is_begun_beyond_an_address_space_limit(in_new_process, room):
    in_new_process("resource", f"""
import psutil
lp = gs.gallery.cover(0.5)
library.setrlimit(library.RLIMIT_AS, (psutil.Process().memory_info().vms + int({room}), -1))
result = gs.solve(lp, "barrier", max_steps=1, threads=2)
assert result.status == "step_limit" and "would not fit in memory" in result.log[-1]
""")  # fmt: skip


def test_threads_leave_a_limited_address_space_to_the_solve(in_new_process):
    in_new_process("resource", """
import psutil
from gpusaddle.backends.resources import ARENA, free_memory
lp = gs.gallery.cover(0.5)
gs.solve(gs.LinearProgram([1], [[1]], 1, None))  # BLAS takes its buffers
library.setrlimit(library.RLIMIT_AS, (psutil.Process().memory_info().vms + 7 * ARENA, -1))
gs.solve(lp, "barrier", max_steps=1, threads=2)
assert free_memory() > 4.5 * ARENA, free_memory() / ARENA
""")  # fmt: skip


def test_where_memory_runs_out_the_need_is_named_and_a_checkpoint_kept(in_new_process):
    in_new_process("json", """
import numpy as np
try:
    hog = lambda record: record.step > 2 and np.ones(2**50)
    gs.solve(gs.gallery.cover(0.01), checkpoint="a.json", callback=hog)
except MemoryError as error:
    assert "8.00 PiB" in str(error) and "MB is free" in str(error)
assert library.load(open("a.json"))["status"] == "interrupted"
""")  # fmt: skip


def test_a_missing_build_is_told_once(in_new_process):
    in_new_process("warnings", """
from gpusaddle.backends import cpu
cpu.native, cpu._MISSING = None, "no module"
with library.catch_warnings(record=True) as heard:
    library.simplefilter("always")
    assert [gs.solve(gs.MatrixGame([[1]])).status for _ in range(2)] == ["optimal"] * 2
assert len(heard) == 1 and "Install a C++17 compiler" in str(heard[0].message)
""")  # fmt: skip


GROUPS = {
    2: {
        "proc/self/cgroup": "0::/job/step",
        "sys/fs/cgroup/job/step/memory.max": "max",
        "sys/fs/cgroup/job/memory.max": "9000",
        "sys/fs/cgroup/job/memory.current": "5000",
        "sys/fs/cgroup/job/memory.stat": "anon 4000\ninactive_file 1000",
        "sys/fs/cgroup/job/step/cpu.max": "50000 100000",
    },
    1: {
        "proc/self/cgroup": "5:memory:/docker/unseen\n3:cpu,cpuacct:/docker/unseen",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": "9000",
        "sys/fs/cgroup/memory/memory.usage_in_bytes": "5000",
        "sys/fs/cgroup/memory/memory.stat": "total_inactive_file 1000",
        "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "100000",
        "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000",
    },
}


@pytest.mark.parametrize("version", GROUPS)
def test_control_groups_limit_memory_and_cores(version, tmp_path, monkeypatch):
    for name, text in GROUPS[version].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(resources, "ROOT", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda process: range(64))
    assert (resources.free_memory(), resources.count_cores()) == (5000, 1)
