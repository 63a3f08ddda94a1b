"""The outside files. `manifest.tsv` gives each one's place, address, checksum and credit.

A checksum is the SHA-256 of the contents without compression. An address is the file's own, or that
of an archive in which a file has that checksum. Where the measured copy is a rewritten one, `gist`
recognises the original. A file with no address was made or converted from what its credit names.
"""

import bz2
import csv
import gzip
import hashlib
import lzma
import os
import shutil
import tarfile
import tempfile
import urllib.request
import zlib
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple

import gpusaddle as gs

from .. import CHECKOUT
from ..harness.options import UsageError

MANIFEST = Path(__file__).with_name("manifest.tsv")
ADVICE = "run `python -m benchmarks download`, or give --data"
DATA = Path(os.environ.get("GPUSADDLE_DATA", CHECKOUT.parent / "shared" / "data"))
CODECS = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
DAMAGE = OSError, EOFError, ValueError, lzma.LZMAError, zlib.error, tarfile.TarError, HTTPException
PATIENCE = 60  # seconds without an answer from a server


class Source(NamedTuple):
    path: str  # within the data folder
    address: str
    sha256: str
    gist: str
    credit: str


def manifest(path=MANIFEST):
    with path.open(encoding="utf-8", newline="") as file:
        return [Source(**row) for row in csv.DictReader(file, delimiter="\t")]


def unpacked(name, data):
    codec = CODECS.get(Path(name).suffix)
    return codec.decompress(data) if codec else data


def checksum(data):
    return hashlib.sha256(data).hexdigest()


def read_mps(data):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.mps"
        path.write_bytes(data)
        return gs.read(path, relax_integers=True)


def gist(name, data):
    """What rewriting a file leaves alone: an LP's size, or any other text's words."""
    if ".mps" not in name:
        return checksum(b" ".join(data.split()))[:16]
    lp = read_mps(data)
    return f"{lp.shape[0]}x{lp.shape[1]}:{lp.A.nnz}"


def _is(source, data):
    return checksum(data) == source.sha256 or (
        source.gist and gist(source.path, data) == source.gist
    )


def contents(path):
    if not path.is_file():
        raise UsageError(f"there is no {path}: {ADVICE}")
    return unpacked(path.name, path.read_bytes())


def _has(folder, source):
    path = folder / source.path
    try:
        return path.is_file() and _is(source, contents(path))
    except DAMAGE:
        return False


def _store(path, data):
    codec, partial = CODECS.get(path.suffix), path.with_name(f"{path.name}.partial")
    path.parent.mkdir(parents=True, exist_ok=True)
    partial.write_bytes(codec.compress(data) if codec else data)
    partial.replace(path)


def _offered(address):
    """The contents of the file at an address, or of each file in the archive there."""
    with tempfile.TemporaryFile() as copy:
        with urllib.request.urlopen(address, timeout=PATIENCE) as answer:
            shutil.copyfileobj(answer, copy)
        copy.seek(0)
        if not address.endswith(".tar.gz"):
            yield unpacked(address, copy.read())
            return
        with tarfile.open(fileobj=copy) as archive:
            for member in filter(tarfile.TarInfo.isfile, archive):
                try:
                    yield unpacked(member.name, archive.extractfile(member).read())
                except DAMAGE:  # one of the archive's other files
                    continue


def _fetch(folder, address, wanted):
    """Stores what it finds, and says for each source what became of it."""
    missing, why = list(wanted), f"nothing at {address} has its checksum"
    try:
        for data in _offered(address):
            digest = checksum(data)
            for source in [s for s in missing if s.sha256 == digest or (s.gist and _is(s, data))]:
                _store(folder / source.path, data)
                missing.remove(source)
                yield source, "downloaded"
    except DAMAGE as error:
        why = f"{address}: {error}"
    for source in missing:
        yield source, f"FAILED, {why}"


def download(folder, sources):
    """Each source, and what became of it. No file that is already there is overwritten."""
    wanted = {}
    for source in sources:
        if _has(folder, source):
            yield source, "there already"
        elif (folder / source.path).exists():
            yield source, "FAILED, another file is in its place: move that away"
        elif not source.address:
            yield source, f"not published in this form; it was made from: {source.credit}"
        else:
            wanted.setdefault(source.address, []).append(source)
    for address, own in wanted.items():
        yield from _fetch(folder, address, own)
