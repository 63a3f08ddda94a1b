"""Damaged files give a problem or an `InputError`. GPUSADDLE_FUZZ sets the rounds."""

import io
import os
import random
import re

import numpy as np
import pytest
import test_games
import test_lp_format
import test_mps
from conftest import CHECKOUT

import gpusaddle as gs
from gpusaddle.formats.solution import load_solution

ROUNDS = int(os.environ.get("GPUSADDLE_FUZZ", 500))
ODD = [
    *b'\n \t"{},;:*$\\/.-+e<=>[]\0\xff'.replace(b"", b"|").split(b"|"),
    b"1e999",
    b"nan",
    b"inf",
    b"9" * 30,
]
ODD += [b"-1", b"0", b"1/0", b"1e308", "²٣\u2028".encode(), b"null", b"[]"]


def mutants(content, seed=0):
    rng, parts = random.Random(seed), re.findall(rb"\w+|.", content, re.S)
    for _ in range(ROUNDS):
        mutant = list(parts)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(mutant) + 1)
            mutant[at : at + rng.choice([0, 1, 1, 1, 3, 20])] = [
                rng.choice(rng.choice([ODD, parts]))
            ]
        yield b"".join(mutant)


def npy():
    np.save(stream := io.BytesIO(), np.eye(2))
    return stream.getvalue()


def survives(read, content, file, name):
    refused = 0
    for mutant in mutants(content):
        try:
            read(file(mutant, name))
        except gs.InputError as error:
            assert name in str(error) and str(error).isprintable(), mutant
            refused += 1
    assert ROUNDS / 10 < refused < ROUNDS


SAMPLES = {
    "a.mps": test_mps.with_bounds("UP b x 4", "FR b y").encode(),
    "a.lp": test_lp_format.MODEL.encode(),
    "a.efg": (CHECKOUT / "examples" / "bluff.efg").read_bytes(),
    "a.nfg": test_games.OUTCOMES.encode(),
    "a.csv": b"title\n,left,right\nup,1.5,-2\ndown,3,4\n",
    "a.npy": npy(),
}


@pytest.mark.filterwarnings(
    "ignore::UserWarning", "ignore::SyntaxWarning", "ignore::DeprecationWarning"
)
@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_models(file, name):
    survives(gs.read, SAMPLES[name], file, name)


@pytest.mark.parametrize("name", ["a.json", "a.csv"])
def test_damaged_solutions(file, name):
    lp = gs.read(file(test_lp_format.MODEL, "a.lp"))
    result = gs.solve(lp)
    result.seconds = 0.0
    gs.save_solution(path := file("", name), lp, result)
    survives(lambda path: load_solution(path, lp), path.read_bytes(), file, name)
