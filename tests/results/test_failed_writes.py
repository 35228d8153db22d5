"""Writes that fail part of the way. A limit on the size of a file stands in for a full disk."""

import errno
import shutil
import signal
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from click.testing import CliRunner

import jaxmix
from jaxmix.ancestry.files import write_local_ancestry
from jaxmix.ancestry.local import LocalAncestry, Piece, Positions
from jaxmix.cli.main import main
from jaxmix.io import dense_files
from jaxmix.io.netcdf import ShieldedFile, uninterrupted
from tests.commands import input_flags
from tests.results.test_earlier_results import SAVED, contents

resource = pytest.importorskip("resource")

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")


@contextmanager
def files_of_at_most(n_bytes):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "dont_write_bytecode", True)  # Python would keep what it had cut short
        resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, limits[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@contextmanager
def failing_in(folder, n_bytes):
    """The block must fail with the folder and the cause, and leave the folder as it was."""
    before = contents(folder)
    with pytest.raises(OSError) as caught, files_of_at_most(n_bytes):
        yield
    assert caught.value.errno == errno.EFBIG
    assert caught.value.strerror.startswith(f"could not write to {folder}: File too large. ")
    assert contents(folder) == before


def test_a_fit_that_cannot_be_saved_leaves_the_earlier_one(tmp_path):
    out = shutil.copytree(SAVED / "dense", tmp_path / "out")
    fit = jaxmix.load(SAVED / "fit")
    largest = max(path.stat().st_size for path in (SAVED / "fit").glob("*.nc"))
    for n_bytes in (0, 1000, largest // 3, largest // 2):
        with failing_in(out, n_bytes):
            fit.save(out)


def test_local_ancestry_stops_at_the_first_piece_that_cannot_be_written(tmp_path):
    n_people, n_loci, n_pieces = 256, 2000, 20
    names = np.arange(n_loci).astype(str)
    pieces_read = []

    def read(_):
        for number in range(n_pieces):
            pieces_read.append(number)
            people = slice(number * n_people, (number + 1) * n_people)
            yield Piece(people, slice(0, n_loci), {"copies": np.ones((n_people, n_loci, 2), "f4")})

    ancestry = LocalAncestry(
        ids=np.arange(n_pieces * n_people).astype(str),
        positions=Positions(names, np.full(n_loci, "1"), np.arange(n_loci) / 10, None),
        populations=("A", "B"),
        variables=("copies",),
        read=read,
    )
    (tmp_path / "local_ancestry.nc").write_text("earlier")
    for n_bytes in (1000, 2_000_000):
        with failing_in(tmp_path, n_bytes):
            write_local_ancestry(ancestry, tmp_path, ["netcdf"])
    assert 0 < len(pieces_read) < n_pieces / 2


def test_what_could_not_be_written_can_still_be_read_back(tmp_path):
    (tmp_path / "file").touch()
    with files_of_at_most(6), ShieldedFile(tmp_path / "file") as file:
        file.write(b"abcd")
        file.check()
        file.write(b"efgh")
        file.seek(1)
        file.write(b"B")
        file.seek(0)
        file.readinto(buffer := bytearray(b"?" * 10))
    assert buffer == b"aBcdefgh\0\0"
    with pytest.raises(OSError, match="too large"):
        file.check()


def test_ctrl_c_waits_until_hdf5_is_done():
    steps = []
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        with pytest.raises(KeyboardInterrupt), uninterrupted():
            signal.raise_signal(signal.SIGINT)
            steps.append("the write")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert steps == ["the write"]


def test_dense_files_give_the_cause(tmp_path):
    path = tmp_path / "staging/calls.npy"
    path.parent.mkdir()
    dense_files.create_calls(path, n_people=300, n_snps=100)
    snps = np.array([97, 98, 40, 99])
    calls = np.random.default_rng(0).integers(2, size=(4, 300, 2), dtype=np.int8)
    with failing_in(tmp_path, 1000):
        dense_files.write_calls(path, snps, calls, phased=True)
    with failing_in(tmp_path, 1000):
        dense_files.save_array(tmp_path / "part.npy", calls)

    dense_files.write_calls(path, snps, calls, phased=True)
    np.testing.assert_array_equal(
        dense_files.read_calls(np.load(path), snps, np.arange(300)), calls
    )


def errors_of(arguments, n_bytes):
    with files_of_at_most(n_bytes):
        outcome = CliRunner().invoke(main, list(map(str, arguments)))
    assert outcome.exit_code == 1, outcome.output
    return outcome.stderr.splitlines()


@pytest.mark.parametrize(
    "arguments",
    [
        ["simulate", "--people", 20, "--loci", 10, "--out"],
        ["power", "--admixture", 0.8, "--risk-ratio", 2, "--out"],
    ],
)
def test_a_command_ends_in_one_line(arguments, tmp_path):
    (line,) = errors_of([*arguments, tmp_path], 100)
    assert line.startswith(f"Error: could not write to {tmp_path}: File too large. ")
    assert line.endswith("then run again")


def test_a_fit_that_cannot_be_saved_is_resumed(small_simulation, tmp_path, monkeypatch):
    flags = input_flags(small_simulation.save(tmp_path / "study"))
    out = tmp_path / "out"
    command = ["fit", *flags, "--chains=2", "--warmup=8", "--draws=8", f"--out={out}"]
    save = jaxmix.Fit.save

    def save_on_a_full_disk(fit, folder):
        with files_of_at_most(20_000):
            save(fit, folder)

    with monkeypatch.context() as patch:
        patch.setattr(jaxmix.Fit, "save", save_on_a_full_disk)
        outcome = CliRunner().invoke(main, command)
    (line,) = outcome.stderr.splitlines()
    assert outcome.exit_code == 1
    assert (
        line.startswith(f"Error: could not write to {out}: File too large") and "--resume" in line
    )
    assert [path.name for path in out.iterdir()] == ["checkpoint.npz"]

    assert CliRunner().invoke(main, [*command, "--resume"]).exit_code == 0
    assert jaxmix.load(out).run["settings"]["resumed"]
