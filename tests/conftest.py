import os
import signal
import subprocess
import sys
import textwrap
from importlib.util import find_spec
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]
DATA = Path(os.environ.get("GPUSADDLE_DATA", CHECKOUT.parent / "shared" / "data"))
DRAWS = int(os.environ.get("GPUSADDLE_DRAWS", "1"))  # times the usual number of random problems
sys.path.append(str(CHECKOUT))  # for the package `benchmarks`

if "PYTEST_XDIST_WORKER" in os.environ:  # every core has a worker, so BLAS's threads only spin
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A background job starts with SIGINT ignored. Its children inherit that, but not a handler.
signal.signal(signal.SIGINT, signal.default_int_handler)


def data_files(pattern):
    """Parameters for the data files that match; or one that skips, saying why."""
    found = [pytest.param(path, id=path.name.split(".")[0]) for path in sorted(DATA.glob(pattern))]
    reason = f"nothing matches {pattern} in {DATA}: set GPUSADDLE_DATA"
    return found or [pytest.param(None, marks=pytest.mark.skip(reason=reason))]


@pytest.fixture(scope="session")
def data():
    if not (DATA / "netlib" / "optima.tsv").is_file():  # which the benchmarks' downloads lack
        pytest.skip(f"{DATA} does not hold the tests' data: set GPUSADDLE_DATA")
    return DATA


@pytest.fixture
def file(tmp_path):
    """Writes text or bytes to a new file, and returns its path."""

    def write(content, name="model.mps"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def in_new_process(tmp_path):
    """Runs code with `gs` and `library` imported, to keep that library's threads out of here."""

    def run(library, code):
        if find_spec(library.split(".")[0]) is None:
            assert "CI" not in os.environ, f"{library} is not installed"
            pytest.skip(f"{library} is not installed")
        program = f"import gpusaddle as gs, {library} as library\n{textwrap.dedent(code)}"
        subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True, timeout=200)

    return run
