"""The time that combining takes, beside that of the cohorts' own scans."""

import time
from argparse import Namespace

import jaxmix
from benchmarks.common.verdicts import verdict
from benchmarks.meta.levels import Member, null_scan

_COHORTS = 3
_TRAITS = 50
_MEMBER = Member(2000, (8, 2), loci=3520, cases=200)


def run(options: Namespace) -> None:
    began = time.process_time()
    scans = [null_scan(_MEMBER, _TRAITS, options.seed + i) for i in range(_COHORTS)]
    scanned = time.process_time()
    jaxmix.meta(scans, progress=False)
    seconds = time.process_time() - scanned
    verdict(
        seconds < scanned - began,
        f"{_TRAITS} binary traits at {_MEMBER.loci:,} loci in {_COHORTS} cohorts are combined in "
        f"{seconds:.0f} CPU seconds. To simulate and scan them took {scanned - began:.0f}.",
    )
