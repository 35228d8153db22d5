"""jaxmix scan: its levels and power, its agreement with GMMAT, its speed and its size."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.cohorts import gmmat, levels, power, size, speed

PARTS = {
    "levels": levels.run,
    "power": power.run,
    "gmmat": gmmat.run,
    "speed": speed.run,
    "size": size.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=list(PARTS))
    parser.add_argument("--designs", nargs="+", choices=list(levels.DESIGNS), help="of levels")
    parser.add_argument("--rscript", default="Rscript", help="of an R that has GMMAT, for gmmat")
    parser.add_argument("--plink2", default="plink2", help="for speed")
    parser.add_argument("--agricola", help="its command, if speed is to time it too")
    parser.add_argument("--scratch", type=Path, help="for temporary files; size needs 12 GB")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--quick", action="store_true", help="fewer traits, or smaller cohorts")
    options = parser.parse_args()
    for part in options.parts:
        with tempfile.TemporaryDirectory(dir=options.scratch) as folder:
            PARTS[part](options, Path(folder).absolute())


if __name__ == "__main__":
    main()
