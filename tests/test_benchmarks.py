"""The benchmarks' command, their builders, their download, and the manual's figures."""

import functools
import gzip
import http.server
import io
import lzma
import subprocess
import sys
import tarfile
import threading

import numpy as np
import pytest
from conftest import CHECKOUT

import gpusaddle as gs
from benchmarks import report
from benchmarks.harness import records
from benchmarks.harness.judge import errors
from benchmarks.harness.race import race
from benchmarks.peers.lp import Answer
from benchmarks.problems import endgames, large, sources
from benchmarks.problems.sources import Source, checksum
from benchmarks.suites import NAMES

BAKERY = (CHECKOUT / "examples" / "bakery.mps").read_bytes()


def command(*words):
    run = [sys.executable, "-m", "benchmarks", *map(str, words)]
    return subprocess.run(run, cwd=CHECKOUT, capture_output=True, text=True, timeout=300)


def test_the_command_lists_its_names():
    listed = [line.split()[0] for line in command().stdout.split("names:")[1].strip().splitlines()]
    assert listed == [*NAMES, "download", "report"]


def test_a_suite_runs_the_installed_kernels_and_keeps_its_rows(tmp_path):
    done = command(
        "quick", "--only", "game", "--peers", "HiGHS ipx", "--limit", 60, "--output", tmp_path
    )
    assert done.returncode == 0 and "| game |" in done.stdout, done.stderr
    run, rows = records.load(tmp_path / "quick.jsonl")
    assert "compiled" in run["kernels"]
    assert [(row["solver"], row["solved"]) for row in rows] == [
        ("gpusaddle", True),
        ("HiGHS ipx", True),
    ]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["real"], "benchmarks download"),
        (["large"], "benchmarks download"),
        (["qps", "--only", "x"], "lasso"),
    ],
)
def test_what_is_missing_is_named(words, cause, tmp_path):
    done = command(*words, "--data", tmp_path, "--output", tmp_path)
    assert done.returncode and cause in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.glob("*.jsonl"))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_wrong_answer_is_not_credited():
    def liar(lp, tol, limit):
        return Answer(True, 0.5, np.zeros(lp.shape[1]), np.zeros(lp.shape[0]))

    (row,) = race("one", gs.LinearProgram([1], [[1]], 1, None), {"peer": liar}, 1e-8, 60)
    assert row["error"] > 0.1 and not row["solved"]


@pytest.mark.parametrize("page", report.PAGES, ids=lambda page: page.stem)
def test_the_manuals_figures_are_those_of_the_kept_rows(page):
    text = page.read_text("utf-8")
    emptied = report.MARKED.sub(r"\1stale", text)
    assert emptied != text and report.remade(emptied) == text


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("storm", (528_185, 1_259_121)), ("ssn", (175_001, 706_089)), ("tho30", (52_260, 379_350)),
        ("chicago", (363_088, 1_162_300)), ("rte-dispatch", (778_644, 939_552)),
        ("rts-expansion", (680_749, 928_956)), ("ferc-commitment", (419_658, 379_296)),
        ("pr1002-median", (1_005_007, 1_005_006)), ("dotmark", (2_048, 1_048_576)),
    ],
)  # fmt: skip
def test_a_large_lp_has_its_size_and_a_small_one_an_optimum(name, shape, data):
    build = large.builders(data)[name]
    assert build().shape == shape
    result = gs.solve(small := build(0.021), tol=1e-7)
    assert result.status == "optimal" and max(errors(small, result.x, result.y)) <= 1e-7


def test_hands_are_ranked_as_in_poker():
    hands = (
        "AsKdQh9c2s 2s2d5h4c3s 3s3d2h2cAs 2s2d2h4c3s As2d3h4c5s 6s2d3h4c5s 7s2s3s4s5s 2s2d2h3c3s "
    )
    hands += "2s2d2h2c3s As2s3s4s5s"
    cards = [
        [endgames.DECK.index(hand[k : k + 2]) for k in range(0, 10, 2)] for hand in hands.split()
    ]
    strengths = list(map(endgames.strength, cards))
    assert strengths == sorted(set(strengths))


def test_an_endgames_products_are_each_others_transposes(data):
    game, A, _ = endgames.builders(data)["river-few-bets"]()
    p, q = (np.random.default_rng(0).random(size) for size in game.shape)
    assert game.shape == (10_331, 10_591)
    assert p @ A.matvec(q) == pytest.approx(A.rmatvec(p) @ q)
    assert A.explicit() @ q == pytest.approx(A.matvec(q))


def test_the_manifest_has_every_outside_file_of_the_suites(data):
    listed = sources.manifest()
    patterns = (
        "real/*.gz",
        "netlib/*.gz",
        "dispatch/*.npz",
        "infeasible/*.gz",
        "maros*/*.mat",
        "cones/*.gz",
        "large/sources/*.[xb]z*",
    )
    files = {
        path.relative_to(data).as_posix() for pattern in patterns for path in data.glob(pattern)
    }
    assert files == {source.path for source in listed} and all(source.credit for source in listed)
    for source in listed:
        assert checksum(sources.contents(data / source.path)) == source.sha256, source.path


@pytest.fixture
def server(tmp_path, monkeypatch):
    """The address of a local server with one file of each kind."""
    (root := tmp_path / "served").mkdir()
    (root / "plain.txt").write_bytes(b"1 2 3\n")
    (root / "model.mps.gz").write_bytes(gzip.compress(BAKERY))
    (root / "cut.txt.gz").write_bytes(gzip.compress(b"1 2 3\n")[:-9])
    with tarfile.open(root / "all.tar.gz", "w:gz") as archive:
        for name, content in (("a/bad.gz", b"x"), ("a/b/c.xz", lzma.compress(b"c")), ("a/d", b"d")):
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=root)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


def fates(folder, wanted):
    return {source.path: fate for source, fate in sources.download(folder, wanted)}


def test_files_are_downloaded_checked_and_not_fetched_twice(server, tmp_path):
    wanted = [
        Source("x/plain.xz", f"{server}/plain.txt", checksum(b"1 2 3\n"), "", "-"),
        Source("x/c.bz2", f"{server}/all.tar.gz", checksum(b"c"), "", "-"),
        Source("d", f"{server}/all.tar.gz", checksum(b"d"), "", "-"),
        Source("same.mps.gz", f"{server}/model.mps.gz", "0", sources.gist(".mps", BAKERY), "-"),
    ]
    assert set(fates(tmp_path, wanted).values()) == {"downloaded"}
    found = [sources.contents(tmp_path / source.path) for source in wanted]
    assert found == [b"1 2 3\n", b"c", b"d", BAKERY]
    assert list(fates(tmp_path, wanted).values()) == ["there already"] * 4


def test_a_bad_download_is_named_and_loses_nothing(server, tmp_path):
    (folder := tmp_path / "data").mkdir()
    (folder / "mine").write_text("the user's")
    right = checksum(b"1 2 3\n")
    found = fates(
        folder,
        [
            Source("changed", f"{server}/plain.txt", checksum(b"other"), "", "-"),
            Source("other.mps", f"{server}/model.mps.gz", "0", "1x1:1", "-"),
            Source("gone", f"{server}/gone.txt", right, "", "-"),
            Source("cut", f"{server}/cut.txt.gz", right, "", "-"),
            Source("mine", f"{server}/plain.txt", right, "", "-"),
            Source("made", "", right, "", "its makers"),
        ],
    )
    causes = {
        "changed": "checksum",
        "other.mps": "checksum",
        "gone": "404",
        "cut": "ended",
        "mine": "place",
    }
    assert all("FAILED" in found[name] and cause in found[name] for name, cause in causes.items())
    assert "its makers" in found["made"]
    assert [path.read_text() for path in folder.iterdir()] == ["the user's"]
