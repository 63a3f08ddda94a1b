"""Distributed solves, on ranks of this machine."""

import json
import os
import shutil
import subprocess
import sys
import time
from importlib.util import find_spec

import emulator
import numpy as np
import psutil
import pytest
from conftest import CHECKOUT
from lps import draw, reference
from test_mps import assert_same

import gpusaddle as gs
from gpusaddle.formats.partition import read_partition, write_partition

MPIEXEC = shutil.which(
    "mpiexec", path=os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
)
pytestmark = [
    pytest.mark.mpi,
    pytest.mark.skipif(not (MPIEXEC and find_spec("mpi4py")), reason="needs the extra `mpi`"),
]
PATIENCE = 300  # seconds after which ranks count as hung


def command(ranks, *words):
    return [MPIEXEC, "-n", str(ranks), sys.executable, "-m", *map(str, words)]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(CHECKOUT / "tests"))


def mpi(ranks, *words):
    return subprocess.run(command(ranks, *words), capture_output=True, text=True, timeout=PATIENCE)


def on_ranks(ranks, *words):
    done = mpi(ranks, "mpi4py", "-m", "ranks", *words)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_every_rank_gets_the_serial_answer_to_the_same_bits(ranks):
    everyone = on_ranks(ranks, "answers")
    assert everyone == everyone[:1] * ranks


def test_trouble_on_one_rank_ends_all_alike():
    first, second = on_ranks(2, "failures")
    assert first == second
    wanted = {
        "nan": "rank 1: row_lower is NaN",
        "costs": "the objective and the columns' bounds must be the same",
        "setting": "rank 1: threads",
        "tol": "solve's arguments must be the same",
        "method": "a distributed problem takes method",
        "vertex": "vertex=True cannot be met, as A is",
        "time": "time_limit",
        "interrupt": "interrupted",
        "stop": "interrupted",
        "raise": "rank 1: ZeroDivisionError",
    }
    assert {name: ending[: len(wanted[name])] for name, ending in first.items()} == wanted


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_bytes_exchanged_are_those_of_the_docs(ranks):
    # Two exchanges for each of 64 steps, five for the look at the end, three after a restart.
    assert on_ranks(ranks, "traffic")[0] == 2 * 64 + 5 + 3


@pytest.mark.emulated
def test_device_buffers_go_straight_or_through_the_host(monkeypatch):
    allocations = {}
    for aware in "01":
        monkeypatch.setenv("GPUSADDLE_CUDA_AWARE_MPI", aware)
        allocations[aware] = on_ranks(2, "on_devices", emulator.build())[0]
    assert allocations["0"] - allocations["1"] >= 2  # a staged exchange uploads a new array


def test_blocks_are_balanced_by_nonzeros_and_read_back_whole():
    write_partition("model", lp := gs.gallery.multi(0.05))
    assert_same(gs.read("model"), lp)
    shares = [read_partition("model", rank, 3)[0].A.nnz for rank in range(3)]
    assert sum(shares) == lp.A.nnz and max(shares) < 1.1 * min(shares)
    with pytest.raises(gs.InputError, match="already exists"):
        write_partition("model", lp)


def test_a_version_1_partition_still_opens():
    assert_same(
        gs.read(CHECKOUT / "tests" / "stored" / "partition-1"),
        gs.read(CHECKOUT / "examples" / "bakery.mps"),
    )


@pytest.mark.parametrize("name", ["a.mps", "a.npy"])
def test_the_command_line_gives_one_log_and_one_result(name):
    gs.write("a.mps", draw(0, "plain"))
    np.save("a.npy", [[2, -1], [-1, 1]])
    serial = [sys.executable, "-m", "gpusaddle"]
    subprocess.run([*serial, "partition", name, "model"], check=True)
    done = mpi(3, "gpusaddle", "solve", "model", "--output", "a.json")
    assert (
        done.returncode == 0
        and done.stdout.count("status: optimal") == done.stderr.count("3 ranks") == 1
    )
    subprocess.run([*serial, "check", name, "a.json"], check=True)


def test_a_damaged_block_is_one_message(tmp_path):
    write_partition("model", gs.gallery.cover(0.01))
    (tmp_path / "model" / "block-119.npz").write_bytes(b"PK")
    done = mpi(2, "gpusaddle", "solve", "model")
    assert done.returncode == 2 and done.stderr.count("error") == 1 and "rank 1" in done.stderr


def test_after_a_killed_rank_the_checkpoint_resumes_on_any_ranks(tmp_path):
    write_partition("model", lp := gs.gallery.cover(0.01))
    words = "gpusaddle solve model --tol 1e-300 --quiet --checkpoint c.json --checkpoint-every 0"
    with subprocess.Popen(command(2, *words.split()), stdout=subprocess.DEVNULL) as job:
        path = tmp_path / "c.json"
        while job.poll() is None and not (
            path.exists() and json.loads(path.read_text())["error"] < 1e-4
        ):
            time.sleep(0.02)
        [p for p in psutil.Process(job.pid).children(recursive=True) if "python" in p.name()][
            -1
        ].kill()
        assert job.wait(PATIENCE) != 0
    for ranks in (1, 3):
        result = json.loads(
            mpi(
                ranks, "gpusaddle", "solve", "model", "--start", "c.json", "--tol", 1e-4, "--json"
            ).stdout
        )
        assert (result["status"], result["steps"]) == ("optimal", 0)
        assert result["objective"] == pytest.approx(reference(lp)[1], rel=1e-3)


def test_an_error_between_solves_ends_the_job(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import gpusaddle as gs, gpusaddle.distributed as d, mpi4py.MPI as m\n"
        "gs.solve(lp := d.linear_program([1], [[1]], 1, None))\n"
        "assert m.COMM_WORLD.rank == 0, 'one rank fails'\n"
        "gs.solve(lp)\n"
    )
    words = [*command(2, "")[:-2], script]
    done = subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode != 0 and "one rank fails" in done.stderr
