"""jaxmix explain: its credible sets, its effects by ancestry, Tractor's, and its speed."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.explain import coverage, effects, speed, tractor

PARTS = {
    "coverage": coverage.run,
    "effects": effects.run,
    "tractor": tractor.run,
    "speed": speed.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=list(PARTS))
    parser.add_argument(
        "--rscript", default="Rscript", help="for tractor, and with GMMAT for speed"
    )
    parser.add_argument("--tractor", type=Path, help="the folder of its scripts")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--quick", action="store_true", help="fewer studies")
    options = parser.parse_args()
    for part in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[part](options, Path(folder).absolute())


if __name__ == "__main__":
    main()
