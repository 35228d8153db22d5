"""jaxmix meta: its levels, its agreement with the pooled study, its estimates and its speed."""

import argparse

from benchmarks.meta import effects, levels, pooled, speed

PARTS = {"levels": levels.run, "pooled": pooled.run, "effects": effects.run, "speed": speed.run}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=list(PARTS))
    parser.add_argument("--designs", nargs="+", choices=list(levels.DESIGNS), help="of levels")
    parser.add_argument(
        "--traits", type=int, default=400, help="of each design of levels or effects"
    )
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    for part in options.parts:
        PARTS[part](options)


if __name__ == "__main__":
    main()
