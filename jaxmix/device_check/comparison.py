"""The verdict on one check."""

from __future__ import annotations

from typing import NamedTuple

from jaxmix.device_check.measuring import Failure, Measured
from jaxmix.device_check.tolerances import Difference, Tolerance


class Compared(NamedTuple):
    difference: Difference
    tolerance: Tolerance
    device_seconds: float
    cpu_seconds: float
    same_bits: bool  # whenever the device ran it again

    @property
    def agrees(self) -> bool:
        return self.difference.size <= self.tolerance.limit


Verdict = Compared | Failure


def compare(device: Measured | Failure, cpu: Measured | Failure, tolerance: Tolerance) -> Verdict:
    if isinstance(device, Measured) and isinstance(cpu, Measured):
        difference = tolerance.largest_difference(device.results, cpu.results)
        return Compared(difference, tolerance, device.seconds, cpu.seconds, device.same_bits)
    sides = {"On the device": device, "In the CPU's reference": cpu}
    messages = [
        f"{where}: {side.message}" for where, side in sides.items() if isinstance(side, Failure)
    ]
    return Failure("\n".join(messages))


def passed(verdict: Verdict) -> bool:
    return isinstance(verdict, Compared) and verdict.agrees
