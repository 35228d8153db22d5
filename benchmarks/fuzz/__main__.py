"""Damaged copies of every kind of input, each of which must be read or refused with an InputError.

Anything else fails: another exception, a warning of NumPy's, a study that breaks its own promises,
a signal, or a reading that outlasts the limit on time or memory.
"""

import argparse
import multiprocessing
import random
import resource
import signal
import tempfile
import traceback
import warnings
from collections import Counter
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import psutil

import jaxmix
from benchmarks.common.verdicts import verdict
from benchmarks.fuzz.damage import damaged
from benchmarks.fuzz.targets import BY_LIBRARIES, Target, write_targets

_MOST_SECONDS = 10  # for one reading
_MOST_BYTES = 2 * 10**9  # beyond what the libraries take
_SOUND = ("read", "refused")


def _check_study(study: jaxmix.Study) -> None:
    genotypes = study.genotypes
    markers = genotypes.markers
    assert len(set(study.ids)) == len(study.ids)
    assert len(set(markers.names)) == len(markers)
    assert np.isfinite(markers.cm).all()
    assert (study.loci.morgans >= 0).all()
    assert (genotypes.calls >= -2).all()
    assert (genotypes.calls < markers.n_alleles[:, None]).all()
    assert np.isfinite(study.freqs.values).all()
    assert (study.freqs.values >= 0).all()
    assert np.isfinite(study.traits.covariates).all()


def _outcome(target: Target) -> str:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            result = target.read()
        if isinstance(result, jaxmix.Study):
            _check_study(result)
    except jaxmix.InputError:
        return "refused"
    except Exception as error:
        own = [
            frame
            for frame in traceback.extract_tb(error.__traceback__)
            if "site-packages" not in frame.filename
        ]
        return f"{type(error).__name__} at {Path(own[-1].filename).name}:{own[-1].lineno}"
    return "read"


def _damaged_copy(sound: bytes, name: str, trial: int) -> bytes:
    return damaged(sound, random.Random(f"{name} {trial}"))


def _work(name: str, target: Target, sound: bytes, trials: range, pipe: Connection) -> None:
    limit = psutil.Process().memory_info().vms + _MOST_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    for trial in trials:
        target.path.write_bytes(_damaged_copy(sound, name, trial))
        signal.alarm(_MOST_SECONDS)
        pipe.send(_outcome(target))


def _outcomes(name: str, target: Target, sound: bytes, trials: range) -> Iterator[str]:
    """Of each trial in turn. They run in a child process, and in another if that one is killed."""
    while trials:
        receiver, sender = multiprocessing.Pipe(duplex=False)
        arguments = (name, target, sound, trials, sender)
        child = multiprocessing.get_context("fork").Process(target=_work, args=arguments)
        child.start()
        sender.close()
        try:
            while trials:
                yield receiver.recv()
                trials = trials[1:]
        except EOFError:
            child.join()
            yield f"the process ended with status {child.exitcode}"
            trials = trials[1:]
        child.join()


def _fuzz(name: str, target: Target, trials: range, keep: Path | None) -> Counter[str]:
    sound = target.path.read_bytes()
    assert _outcome(target) == "read", f"{name} cannot be read even when it is sound"
    counts: Counter[str] = Counter()
    for trial, outcome in zip(trials, _outcomes(name, target, sound, trials), strict=True):
        counts[outcome] += 1
        if outcome not in _SOUND and counts[outcome] == 1:
            print(f"  {name}, trial {trial}: {outcome}", flush=True)
            if keep is not None:
                keep.mkdir(parents=True, exist_ok=True)
                (keep / f"{name} {trial}").write_bytes(_damaged_copy(sound, name, trial))
    target.path.write_bytes(sound)
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=3000, help="for each kind of file")
    parser.add_argument("--first", type=int, default=0, help="the number of the first trial")
    parser.add_argument("--only", nargs="+", metavar="KIND", help="as the output names them")
    parser.add_argument("--keep", type=Path, help="a folder for the first file of each failure")
    options = parser.parse_args()
    trials = range(options.first, options.first + options.trials)

    n_failed = {}
    with tempfile.TemporaryDirectory() as folder:
        targets = write_targets(Path(folder))
        print(f"{'kind of file':<26}{'read':>8}{'refused':>9}{'failed':>8}")
        for name in options.only or targets:
            outcomes = _fuzz(name, targets[name], trials, options.keep)
            n_read, n_refused = (outcomes[outcome] for outcome in _SOUND)
            n_failed[name] = len(trials) - n_read - n_refused
            print(f"{name:<26}{n_read:8,}{n_refused:9,}{n_failed[name]:8,}", flush=True)

    for parser_of, is_ours in (("jaxmix", True), ("libraries", False)):
        failed = [
            count for name, count in n_failed.items() if (name not in BY_LIBRARIES) == is_ours
        ]
        verdict(
            not any(failed),
            f"of {len(failed) * len(trials):,} damaged files of {len(failed)} kinds that are parsed "
            f"by {parser_of}, {sum(failed):,} were neither read nor refused",
        )


if __name__ == "__main__":
    main()
