"""San Luis Valley beside every table that ADMIXMAP wrote for it; with --admixmap, simulations that say who is right."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import admixmap_truth
from benchmarks.common.admixmap_runs import Z_TABLES, draws, frequency_draws, read, residual_ld_z, rms, run, z_scores
from jaxmix.admixmap.known import INPUT_FILES
from jaxmix.admixmap.options import parse
from jaxmix.inference.diagnostics import mcse

BURNIN, MOST_ERRORS = 300, 4  # agreement is a difference of at most so many Monte Carlo errors
EXACT_NAMES = {
    r"alpha\[(.*)\]": r"Dirichlet.\1",
    r"mean_admixture\[(.*)\]": r"mean.\1",
    "tau": "sumIntensities",
    r"beta\[([A-Z].*)\]": r"slope.\1",
    r"beta\[(.*)\]": r"\1",
}


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format=lambda x: f'{x:.3f}', na_rep='')}")


def parameters(ours: Path, theirs: pd.DataFrame, name: str) -> pd.DataFrame:
    own, theirs = draws(ours), theirs.set_index("parameter")
    error = pd.Series(mcse(own.to_numpy().reshape(2, -1, own.shape[1])), own.columns)
    table = pd.DataFrame({"jaxmix": own.mean(), "sd": own.std(), "error": error}).loc[theirs.index]
    apart = (table.jaxmix - theirs["mean"]) / np.hypot(table.error, theirs.sd / np.sqrt(theirs.ess_bulk))
    return table.assign(**{name: theirs["mean"], "its sd": theirs.sd, "errors apart": apart})


def difference(ours: pd.Series, theirs: pd.Series, error: float = np.nan) -> dict[str, object]:
    both = pd.concat([ours, theirs], axis=1, keys=["ours", "theirs"]).dropna()
    apart = (both.ours - both.theirs).abs()
    where = " ".join(map(str, np.atleast_1d(apart.idxmax())))
    row = {"rows": len(both), "rms": rms(apart), "our error": error, "largest": apart.max(), "at": where}
    return row | {"correlation": both.ours.corr(both.theirs)}


def own_error(ours: Path, table: str, column: str) -> float:
    own = read_own(ours, table)
    return rms(own[column][own.info_fraction >= 0.1] if "info_fraction" in own else own[column])


def read_own(ours: Path, table: str) -> pd.DataFrame:
    return pd.read_csv(ours / "jaxmix" / f"{table}.tsv", sep="\t")


def tables(ours: Path, theirs: Path) -> pd.DataFrame:
    rows = {}
    for name, (_, _, own) in Z_TABLES.items():
        if (theirs / name).exists():
            rows[f"{name} z"] = difference(z_scores(ours, name), z_scores(theirs, name), own_error(ours, own, "z_mcse"))
    z = [residual_ld_z(folder).set_axis(read(ours / "TestResidualLDFinal.txt").Loci) for folder in (ours, theirs)]
    rows["TestResidualLDFinal.txt z"] = difference(*z, own_error(ours, "residual_ld", "z_mcse"))
    for name, error in (
        ("DispersionTest.txt", own_error(ours, "dispersion_check", "p_mcse")),
        ("IndAdmixPosteriorMeans.txt", np.nan),
    ):
        a, b = (read(folder / name).pipe(lambda x: x.set_index(x.columns[0])) for folder in (ours, theirs))
        rows |= {f"{name} {population}": difference(a[population], b[population], error) for population in b}
    return pd.DataFrame(rows).T.infer_objects()


def frequencies(ours: Path, theirs: Path) -> pd.DataFrame:
    b, own = pd.read_csv(theirs / "allele-freqs.tsv", sep="\t"), read_own(ours, "allele_freqs")
    a = own[own.duplicated("locus", keep="last")].set_axis(b.locus + " " + b.allele.astype(str))
    b, kept = b.set_axis(a.index), frequency_draws(ours / "freqs.txt")
    errors = mcse(kept.reshape(2, -1, *kept.shape[1:]))  # of the kept draws' mean, so an upper bound
    rows = {
        name: difference(a[name], b[name], rms(error)) | {"sd ratio": (a[f"{name}_sd"] / b[f"{name}_sd"]).median()}
        for name, error in zip(b.columns[2::2], errors.T, strict=True)
    }
    return pd.DataFrame(rows).T.infer_objects()


def beside_exact(ours: Path, reference: Path) -> bool:
    """The diabetes run beside a plain Gibbs sampler that shares no code with either program."""
    summary = pd.read_csv(reference / "exact-summary.tsv", sep="\t")
    for pattern, name in EXACT_NAMES.items():
        summary["parameter"] = summary.parameter.str.replace(pattern, name, regex=True)
    show("diabetes: beside the plain Gibbs sampler", table := parameters(ours, summary, "Gibbs"))
    scan = pd.read_csv(reference / "exact-affected-only.tsv", sep="\t").set_index(["locus", "population"])
    z, name = scan.z[scan.info_fraction >= 0.1], "TestAffectedsOnlyFinal.txt"
    admixture, rows = read(reference / "exact-admixture.tsv").set_index("id"), {}
    for program, folder in (("jaxmix", ours), ("ADMIXMAP", reference / "admixmap-diabetes")):
        error = own_error(ours, "affected_only", "z_mcse") if folder == ours else np.nan
        rows[f"{program}: affected-only z"] = difference(z_scores(folder, name), z, error)
        means = read(folder / "IndAdmixPosteriorMeans.txt").set_index("ID")
        rows[f"{program}: admixture"] = difference(means.stack(), admixture.stack())
    show("diabetes: each program less the plain Gibbs sampler", apart := pd.DataFrame(rows).T.infer_objects())
    scans_agree = apart.rms.iloc[0] <= 2 * np.hypot(apart["our error"].iloc[0], 0.02)  # its chains agree to 0.04
    return bool(scans_agree and table["errors apart"].abs().max() <= MOST_ERRORS)


def san_luis_valley(data: Path, reference: Path, work: Path, n_draws: int) -> bool:
    passed = True
    for name in ("diabetes", "skin", "historic"):
        theirs = reference / f"admixmap-{name}"
        given = parse([str(theirs / "args.txt")])
        options = {option: data / Path(given.text(option)).name for option in INPUT_FILES if option in given}
        length = {"samples": BURNIN + n_draws, "burnin": BURNIN, "every": 1}
        ours = run(work / f"{name}-{n_draws}", options | length, theirs / "args.txt")
        show(f"{name}: parameters.tsv", parameters(ours, pd.read_csv(theirs / "parameters.tsv", sep="\t"), "ADMIXMAP"))
        if name == "historic":
            show(f"{name}: allele-freqs.tsv, jaxmix less ADMIXMAP", frequencies(ours, theirs))
            continue
        show(f"{name}: jaxmix less ADMIXMAP", tables(ours, theirs))
        same = (ours / "LocusTable.txt").read_text().split() == (theirs / "LocusTable.txt").read_text().split()
        print(f"LocusTable.txt: {'identical' if same else 'DIFFERS'}")
        passed &= same and (name != "diabetes" or beside_exact(ours, reference))
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="folder of the San Luis Valley files, as in ADMIXMAP's tutorial")
    parser.add_argument("--reference", type=Path, help="folder of admixmap-diabetes, -skin, -historic and exact-*.tsv")
    parser.add_argument("--admixmap", type=Path, help="ADMIXMAP's program, for the simulations")
    parser.add_argument("--work", type=Path, help="keep the runs here, and reuse those that are there")
    parser.add_argument("--draws", type=int, default=3000, help="for San Luis Valley, over two chains")
    parser.add_argument("--replicates", type=int, default=1, help="of each simulation")
    parser.add_argument("--quick", action="store_true", help="1,000 draws")
    arguments = parser.parse_args()
    if (arguments.data is None) != (arguments.reference is None) or not (arguments.data or arguments.admixmap):
        parser.error("give --data with --reference, or --admixmap, or all three")
    n_draws, replicates = 1000 if arguments.quick else arguments.draws // 2 * 2, arguments.replicates
    with tempfile.TemporaryDirectory() as scratch:
        work, passed = (arguments.work or Path(scratch)).resolve(), True
        work.mkdir(parents=True, exist_ok=True)
        if arguments.data:
            passed &= san_luis_valley(arguments.data, arguments.reference, work, n_draws)
        if arguments.admixmap:
            table = admixmap_truth.compare(arguments.admixmap, work, replicates)
            show(f"Simulated with known truth, mean of {replicates} replicate(s)", table)
            passed &= bool(table.verdict.ne("MISS").all())
    print("\nPASS" if passed else "\nMISS")


if __name__ == "__main__":
    main()
