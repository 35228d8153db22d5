"""Time and peak memory of writing local ancestry for 20,000 people x 5,000 loci, as netCDF and for Tractor."""

import argparse
import tempfile
from dataclasses import replace

import numpy as np
import xarray as xr

import jaxmix
from benchmarks.common.processes import peak_gb, timed
from benchmarks.common.verdicts import mark
from jaxmix.mapping.stored_study import study_to_dataset

_MOST_GB = 2.0


def unfitted(people: int, loci: int, draws: int) -> jaxmix.Fit:
    """500 simulated people over and over, with the true parameters for draws."""
    truth = jaxmix.simulate_study(people=500, loci=loci, design="no-trait")
    originals = np.arange(people) % 500
    study = truth.study.take_people(originals)
    study = replace(
        study, genotypes=replace(study.genotypes, ids=np.array([f"p{i}" for i in range(people)]))
    )
    draw = {
        "alpha": ("population", truth.alpha),
        "tau": truth.tau,
        "log_admixture": (("id", "gamete", "population"), np.log(truth.admixture[originals, :1])),
        "log_freqs": (("state", "population"), np.log(truth.allele_freqs)),
    }
    kept = xr.Dataset(draw).astype(np.float32).expand_dims(sample=draws)
    arrays = {"thinned_draws": xr.DataTree(kept), "study": xr.DataTree(study_to_dataset(study))}
    run = {
        "populations": list(study.populations),
        "converged": True,
        "settings": {},
        "warnings": [],
    }
    return jaxmix.Fit({}, arrays, run)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=8)
    parser.add_argument("--quick", action="store_true", help="2,000 x 1,000")
    args = parser.parse_args()
    people, loci = (2000, 1000) if args.quick else (20_000, 5000)
    fit = unfitted(people, loci, args.draws)
    with tempfile.TemporaryDirectory() as folder:
        paths, seconds = timed(fit.write_local_ancestry, folder, "netcdf,tractor")
        written = sum(path.stat().st_size for path in paths) / 1e9
    peak = peak_gb()
    print("people\tloci\tdraws\tCPU-seconds\tGB written\tpeak GB")
    print(f"{people}\t{loci}\t{args.draws}\t{seconds:.0f}\t{written:.2f}\t{peak:.2f}")
    print(mark(peak < _MOST_GB))


if __name__ == "__main__":
    main()
