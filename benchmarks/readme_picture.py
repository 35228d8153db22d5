"""Draw the README's picture: a fit of the design that Hoggart et al. (2004) simulated."""

import argparse
import io
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from PIL import Image

import jaxmix
from benchmarks.common.verdicts import mark
from jaxmix import plot

_LARGEST = 150_000  # bytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--out", type=Path, default=Path(__file__).parents[1] / "docs" / "images" / "scan.png"
    )
    parser.add_argument(
        "--seed", type=int, default=1, help="of the simulation; not every one reaches the threshold"
    )
    parser.add_argument(
        "--results", type=Path, help="a folder for the fit; one that is there already is used"
    )
    parser.add_argument("--quick", action="store_true", help="a short run, which will not converge")
    options = parser.parse_args()

    truth = jaxmix.simulate_study(preset="paper", seed=options.seed)
    if options.results and (options.results / "run.json").exists():
        fit = jaxmix.load(options.results)
        if not np.array_equal(fit.study.genotypes.calls, truth.study.genotypes.calls):
            parser.error(f"{options.results} holds a fit of other data")
    else:
        length: dict = {"warmup": 20, "draws": 40} if options.quick else {}
        fit = jaxmix.fit(truth.study, chains=2, **length)
        if options.results:
            fit.save(options.results)
    locus = truth.study.loci.names[truth.locus]
    buffer = io.BytesIO()
    with rc_context({"font.size": 10.5}):
        figure = Figure(figsize=(10, 4.8))
        figure.set_layout_engine("constrained", w_pad=0.12, h_pad=0.08)
        top, bottom = figure.subplots(2, height_ratios=(2.3, 1))
        plot.scan(fit, mark={locus: "true locus"}, ax=top).set_xlabel("")
        top.set_title(
            f"Scan of {len(fit.admixture)} simulated cases",
            loc="left",
            fontsize="medium",
            weight="bold",
        )
        plot.ancestry(fit, ax=bottom).set_title(
            "One case's ancestry", loc="left", fontsize="medium", weight="bold"
        )
        figure.savefig(buffer, dpi=160)
    options.out.parent.mkdir(parents=True, exist_ok=True)
    Image.open(buffer).save(options.out, optimize=True)
    size = options.out.stat().st_size
    print(f"{truth!r}\n{fit!r}\n{options.out}: {size / 1000:.0f} kB")
    print(mark(size < _LARGEST and fit.converged), "(target: a converged fit, in under 150 kB)")


if __name__ == "__main__":
    main()
