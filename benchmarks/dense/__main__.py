"""The dense model against the truth, and against Beagle followed by FLARE."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.dense import accuracy, levels, power, real, size, speed
from benchmarks.dense.peers import Peers, Setting

PARTS = {
    "accuracy": accuracy.run,
    "speed": speed.run,
    "power": power.run,
    "filter": speed.filter_alone,
    "size": size.run,
    "levels": levels.run,
    "real": real.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=list(PARTS))
    parser.add_argument(
        "--data", type=Path, required=True, help="holds the folders hapmap3-chr2 and mosaic-chr2"
    )
    parser.add_argument("--beagle", type=Path, help="beagle.jar, for accuracy, speed and power")
    parser.add_argument("--flare", type=Path, help="flare.jar, likewise")
    parser.add_argument(
        "--work", type=Path, help="keeps the studies, and the peers' calls for another run to reuse"
    )
    parser.add_argument("--quick", action="store_true", help="fewer or smaller studies")
    options = parser.parse_args()

    peers = None
    if options.beagle and options.flare:
        peers = Peers(options.beagle.absolute(), options.flare.absolute())
    elif {"accuracy", "speed", "power"} & set(options.parts):
        parser.error("these parts need --beagle and --flare")
    with tempfile.TemporaryDirectory() as scratch:
        work = (options.work or Path(scratch)).absolute()
        for part in options.parts:
            PARTS[part](Setting(options.data, work, peers, options.quick))


if __name__ == "__main__":
    main()
