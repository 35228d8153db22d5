"""San Luis Valley beside every table that ADMIXMAP wrote for it.

With --admixmap, simulations say which program is right where they differ.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import admixmap_truth
from benchmarks.common.admixmap_runs import (
    SCORE_TABLES,
    draws,
    frequency_draws,
    jaxmix_results,
    read,
    residual_ld_z,
    rms,
    z_scores,
)
from benchmarks.common.verdicts import mark
from jaxmix.admixmap.known import INPUT_FILES
from jaxmix.admixmap.options import parse
from jaxmix.inference.diagnostics import mcse

BURNIN = 300
CHAINS = 2
MOST_ERRORS = 4  # agreement is a difference of at most so many Monte Carlo errors
GIBBS_Z_ERROR = 0.02  # its two chains agree to twice this
ADMIXMAP_NAMES = {  # of the plain Gibbs sampler's parameters
    r"alpha\[(.*)\]": r"Dirichlet.\1",
    r"mean_admixture\[(.*)\]": r"mean.\1",
    "tau": "sumIntensities",
    r"beta\[([A-Z].*)\]": r"slope.\1",
    r"beta\[(.*)\]": r"\1",
}

Difference = dict[str, object]


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format, na_rep='')}")


def read_tsv(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, sep="\t")


def as_table(differences: dict[str, Difference]) -> pd.DataFrame:
    return pd.DataFrame(differences).T.infer_objects()


def parameters(ours: Path, their_summary: pd.DataFrame, program: str) -> pd.DataFrame:
    our_draws = draws(ours)
    by_chain = our_draws.to_numpy().reshape(CHAINS, -1, our_draws.shape[1])
    error = pd.Series(mcse(by_chain), our_draws.columns)
    theirs = their_summary.set_index("parameter")
    their_error = theirs.sd / np.sqrt(theirs.ess_bulk)

    table = pd.DataFrame({"jaxmix": our_draws.mean(), "sd": our_draws.std(), "error": error}).loc[
        theirs.index
    ]
    table[program] = theirs["mean"]
    table["its sd"] = theirs.sd
    table["errors apart"] = (table.jaxmix - theirs["mean"]) / np.hypot(table.error, their_error)
    return table


def difference(ours: pd.Series, theirs: pd.Series, error: float = np.nan) -> Difference:
    both = pd.concat([ours, theirs], axis=1, keys=["ours", "theirs"]).dropna()
    apart = (both.ours - both.theirs).abs()
    return {
        "rows": len(both),
        "rms": rms(apart),
        "our error": error,
        "largest": apart.max(),
        "at": " ".join(map(str, np.atleast_1d(apart.idxmax()))),
        "correlation": both.ours.corr(both.theirs),
    }


def our_error(ours: Path, name: str, column: str = "z_mcse") -> float:
    """The typical Monte Carlo error in one of jaxmix's own tables, where ADMIXMAP gives a test."""
    table = read_tsv(ours / "jaxmix" / f"{name}.tsv")
    if "info_fraction" in table:
        table = table[table.info_fraction >= 0.1]
    return rms(table[column])


def by_first_column(path: Path) -> pd.DataFrame:
    table = read(path)
    return table.set_index(table.columns[0])


def tables(ours: Path, theirs: Path) -> pd.DataFrame:
    rows = {}
    for name, layout in SCORE_TABLES.items():
        if (theirs / name).exists():
            error = our_error(ours, layout.jaxmix_name)
            rows[f"{name} z"] = difference(z_scores(ours, name), z_scores(theirs, name), error)

    pairs = read(ours / "TestResidualLDFinal.txt").Loci
    our_z = residual_ld_z(ours).set_axis(pairs)
    their_z = residual_ld_z(theirs).set_axis(pairs)
    rows["TestResidualLDFinal.txt z"] = difference(our_z, their_z, our_error(ours, "residual_ld"))

    errors = {
        "DispersionTest.txt": our_error(ours, "dispersion_check", "p_mcse"),
        "IndAdmixPosteriorMeans.txt": np.nan,
    }
    for name, error in errors.items():
        our_table = by_first_column(ours / name)
        for population, their_column in by_first_column(theirs / name).items():
            rows[f"{name} {population}"] = difference(our_table[population], their_column, error)
    return as_table(rows)


def frequencies(ours: Path, theirs: Path) -> pd.DataFrame:
    their_freqs = read_tsv(theirs / "allele-freqs.tsv")
    their_freqs.index = their_freqs.locus + " " + their_freqs.allele.astype(str)
    our_freqs = read_tsv(ours / "jaxmix" / "allele_freqs.tsv")
    but_last_allele = our_freqs.duplicated("locus", keep="last")  # as ADMIXMAP lists them
    our_freqs = our_freqs[but_last_allele].set_axis(their_freqs.index)
    kept = frequency_draws(ours / "freqs.txt")
    # These are errors of the kept draws' mean, so an upper bound.
    errors = mcse(kept.reshape(CHAINS, -1, *kept.shape[1:]))

    rows = {}
    populations = their_freqs.columns[2::2]  # each is followed by its sd
    for name, error in zip(populations, errors.T, strict=True):
        rows[name] = difference(our_freqs[name], their_freqs[name], rms(error))
        rows[name]["sd ratio"] = (our_freqs[f"{name}_sd"] / their_freqs[f"{name}_sd"]).median()
    return as_table(rows)


def beside_exact(ours: Path, reference: Path) -> bool:
    """The diabetes run beside a plain Gibbs sampler that shares no code with either program."""
    summary = read_tsv(reference / "exact-summary.tsv")
    for pattern, name in ADMIXMAP_NAMES.items():
        summary["parameter"] = summary.parameter.str.replace(pattern, name, regex=True)
    by_parameter = parameters(ours, summary, "Gibbs")
    show("diabetes: beside the plain Gibbs sampler", by_parameter)

    scan = read_tsv(reference / "exact-affected-only.tsv").set_index(["locus", "population"])
    exact_z = scan.z[scan.info_fraction >= 0.1]
    exact_admixture = read(reference / "exact-admixture.tsv").set_index("id")
    z_error = our_error(ours, "affected_only")
    rows = {}
    for program, folder, error in [
        ("jaxmix", ours, z_error),
        ("ADMIXMAP", reference / "admixmap-diabetes", np.nan),
    ]:
        z = z_scores(folder, "TestAffectedsOnlyFinal.txt")
        admixture = read(folder / "IndAdmixPosteriorMeans.txt").set_index("ID")
        rows[f"{program}: affected-only z"] = difference(z, exact_z, error)
        rows[f"{program}: admixture"] = difference(admixture.stack(), exact_admixture.stack())
    apart = as_table(rows)
    show("diabetes: each program less the plain Gibbs sampler", apart)

    scans_agree = apart.rms["jaxmix: affected-only z"] <= 2 * np.hypot(z_error, GIBBS_Z_ERROR)
    return bool(scans_agree and by_parameter["errors apart"].abs().max() <= MOST_ERRORS)


def san_luis_valley(data: Path, reference: Path, work: Path, n_draws: int) -> bool:
    passed = True
    for name in ("diabetes", "skin", "historic"):
        theirs = reference / f"admixmap-{name}"
        given = parse([str(theirs / "args.txt")])
        files = {
            option: data / Path(given.text(option)).name
            for option in INPUT_FILES
            if option in given
        }
        length = {"samples": BURNIN + n_draws, "burnin": BURNIN, "every": 1}
        ours = jaxmix_results(work / f"{name}-{n_draws}", files | length, theirs / "args.txt")
        show(
            f"{name}: parameters.tsv",
            parameters(ours, read_tsv(theirs / "parameters.tsv"), "ADMIXMAP"),
        )
        if name == "historic":
            show(f"{name}: allele-freqs.tsv, jaxmix less ADMIXMAP", frequencies(ours, theirs))
            continue
        show(f"{name}: jaxmix less ADMIXMAP", tables(ours, theirs))
        our_loci = (ours / "LocusTable.txt").read_text().split()
        their_loci = (theirs / "LocusTable.txt").read_text().split()
        same_loci = our_loci == their_loci
        print(f"LocusTable.txt: {'identical' if same_loci else 'DIFFERS'}")
        passed &= same_loci
        if name == "diabetes":
            passed &= beside_exact(ours, reference)
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, help="folder of the San Luis Valley files, as in ADMIXMAP's tutorial"
    )
    parser.add_argument(
        "--reference",
        type=Path,
        help="folder of admixmap-diabetes, -skin, -historic and exact-*.tsv",
    )
    parser.add_argument("--admixmap", type=Path, help="ADMIXMAP's program, for the simulations")
    parser.add_argument(
        "--work", type=Path, help="keep the runs here, and reuse those that are there"
    )
    parser.add_argument(
        "--draws", type=int, default=3000, help="for San Luis Valley, over two chains"
    )
    parser.add_argument("--replicates", type=int, default=1, help="of each simulation")
    parser.add_argument("--quick", action="store_true", help="1,000 draws")
    options = parser.parse_args()
    if (options.data is None) != (options.reference is None) or not (
        options.data or options.admixmap
    ):
        parser.error("give --data with --reference, or --admixmap, or all three")
    n_draws = 1000 if options.quick else options.draws // CHAINS * CHAINS

    passed = True
    with tempfile.TemporaryDirectory() as scratch:
        work = (options.work or Path(scratch)).resolve()
        work.mkdir(parents=True, exist_ok=True)
        if options.data:
            passed &= san_luis_valley(options.data, options.reference, work, n_draws)
        if options.admixmap:
            table = admixmap_truth.compare(options.admixmap, work, options.replicates)
            show(f"Simulated with known truth, mean of {options.replicates} replicate(s)", table)
            passed &= bool(table.verdict.ne("MISS").all())
    print(f"\n{mark(passed)}")


if __name__ == "__main__":
    main()
