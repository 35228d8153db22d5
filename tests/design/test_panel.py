import itertools
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxmix
from jaxmix import InputError
from jaxmix.cli.main import main
from jaxmix.design.markers import informativeness, variance_explained
from jaxmix.design.panel import Marker, Population, expected_map


def panel(cm, first=0.8, second=0.2, prefix="m", chrom="1"):
    names = [f"{prefix}{i}" for i in range(len(cm))]
    return pd.DataFrame({"marker": names, "chrom": chrom, "cm": cm, "AFR": first, "EUR": second})


def test_the_papers_marker():
    figures = jaxmix.power(admixture=0.8, marker_freqs=(0.8, 0.2)).figures
    assert figures["marker_f_equal"] == pytest.approx(0.36)
    assert figures["marker_i_n"] == pytest.approx(0.28, abs=0.005)
    assert figures["marker_f"] == pytest.approx(0.16 * 0.6**2 / (0.68 * 0.32))
    assert figures["individuals"] is None


def test_marker_information_is_what_its_definition_says():
    freqs = np.random.default_rng(0).dirichlet(np.ones(4), 3).T
    admixture = np.array([0.5, 0.3, 0.2])
    joint = freqs * admixture
    posterior = joint[:, 1] / joint.sum(axis=1)
    left = joint.sum(axis=1) @ (posterior * (1 - posterior))
    assert variance_explained(freqs, admixture, 1) == pytest.approx(1 - left / (0.3 * 0.7))
    assert informativeness(freqs) == pytest.approx(
        (freqs / 3 * np.log2(freqs / freqs.mean(axis=1)[:, None])).sum()
    )
    assert (
        variance_explained(np.eye(3), admixture, 0),
        informativeness(np.eye(2)),
    ) == pytest.approx((1, 1))


@pytest.mark.parametrize(("spacing", "low", "high"), [(1, 0.8, 0.85), (3, 0.55, 0.65)])
def test_the_papers_information_maps(spacing, low, high):
    """Over 80% at 1 cM, and about 60% at 3 cM."""
    plan = jaxmix.power(admixture=0.8, risk_ratio=2, marker_freqs=(0.8, 0.2), spacing_cm=spacing)
    assert low < plan.figures["info_fraction"] < high
    assert plan.individuals == pytest.approx(800.4 / plan.figures["info_fraction"], abs=1)


def enumerated_fraction(theta, target, stay, tables, site):
    """Sum over every pair of paths and of haplotypes; a table of one row is a site without a marker."""
    by_genotype = {}
    gametes = []
    for path in itertools.product(range(len(theta)), repeat=len(tables)):
        steps = [
            s * (a == b) + (1 - s) * theta[b] for s, a, b in zip(stay, path, path[1:], strict=False)
        ]
        for alleles in itertools.product(*(range(len(table)) for table in tables)):
            chances = [table[a, k] for table, a, k in zip(tables, alleles, path, strict=True)]
            gametes.append(
                (alleles, path[site] == target, theta[path[0]] * np.prod(steps) * np.prod(chances))
            )
    for (first, a, p), (second, b, q) in itertools.product(gametes, repeat=2):
        genotype = tuple(frozenset(pair) for pair in zip(first, second, strict=True))
        by_genotype.setdefault(genotype, [0.0] * 3)[a + b] += p * q
    joint = np.array(list(by_genotype.values()))
    explained = ((joint @ np.arange(3)) ** 2 / joint.sum(axis=1)).sum() - (2 * theta[target]) ** 2
    return explained / (2 * theta[target] * (1 - theta[target]))


@pytest.mark.parametrize(("chrom", "tau"), [("1", 8.0), ("X", 4.0)])
def test_the_map_equals_enumeration(chrom, tau):
    theta = np.array([0.5, 0.3, 0.2])
    left = np.array([[0.2, 0.9, 0], [0.8, 0.1, 1]])
    right = np.array([[0.7, 0.1, 0.1], [0.2, 0.8, 0.1], [0.1, 0.1, 0.8]])
    markers = [Marker("b", chrom, 9.0, right), Marker("a", chrom, 0.0, left)]
    points, _ = expected_map(
        Population(theta, None, 8.0, 1), markers, {chrom: np.array([0.0, 3.0, 9.0])}
    )
    stay = np.exp(-tau * np.array([0.03, 0.06]))
    for site in (0, 1):
        exact = enumerated_fraction(theta, 1, stay, [left, np.ones((1, 3)), right], site)
        assert points[site].after == pytest.approx(exact, abs=4 * points[site].mcse)
        assert points[site].mcse < 0.01


def test_the_map_agrees_with_admixmaps_on_the_papers_simulation(shared):
    table = pd.read_csv(shared / "reference/paper-simulation/TestAffectedsOnlyFinal.txt", sep="\t")
    # Missing1 is what the markers leave unknown of ancestry when the parameters are known.
    found = 1 - table["Missing1"][111:192].mean() / 100
    plan = jaxmix.power(admixture=0.8, concentration=10, panel=panel(np.arange(101.0)))
    assert plan.information_map["info_fraction"][10:91].mean() == pytest.approx(found, abs=0.015)


def test_added_markers_fill_the_gaps_with_the_best_candidates():
    typed = panel([0, 1, 2, 3, 30, 31, 32, 33, 50, 51, 52], 0.95, 0.05)
    offered = panel(
        [1.5, 16, 16.5, 41, 17], [1, 0.55, 0.95, 0.95, 0.9], [0, 0.45, 0.05, 0.05, 0.1], "c"
    )
    plan = jaxmix.power(
        admixture=0.6, panel=typed, candidates=offered.iloc[:, [0, 1, 2, 4, 3]], add=2
    )
    assert list(plan.added_markers["marker"]) == ["c2", "c3"]
    table = plan.information_map
    assert 12 < table["cm"][table["info_fraction"].idxmin()] < 21
    whole = jaxmix.power(
        admixture=0.6, panel=pd.concat([typed, offered.iloc[2:4]]), seed=1
    ).information_map
    assert np.all(
        np.abs(whole["info_fraction"] - table["info_fraction_after"])
        < 4.5 * np.hypot(whole.mcse, table.mcse)
    )


def test_places_for_markers_and_too_few_candidates():
    typed = panel([0, 1, 2, 20, 21, 22], 0.95, 0.05)
    assert (
        8
        <= jaxmix.power(admixture=0.5, panel=typed, marker_freqs=(0.9, 0.1), add=1).added_markers[
            "cm"
        ][0]
        <= 14
    )
    plan = jaxmix.power(
        admixture=0.5, panel=typed, candidates=panel([5], prefix="c", chrom="2"), add=3
    )
    assert "only 1 distinct" in plan.warnings[0]
    assert plan.information_map["info_fraction"].iloc[-1] == pytest.approx(0, abs=1e-12)


def test_a_study_is_a_panel():
    study = jaxmix.simulate_study(
        people=2,
        loci=4,
        morgans=0.1,
        chromosomes=1,
        alpha=(1, 1, 1),
        allele_freqs="diagnostic",
        freqs="fixed",
    ).study
    plan = jaxmix.power(admixture=(0.5, 0.3, 0.2), risk_population="NAM", panel=study)
    assert plan.figures["admixture"] == pytest.approx(0.2)
    assert list(plan.markers["f"]) == pytest.approx([1] * 4)
    assert plan.information_map["info_fraction"][0] == pytest.approx(1)


def test_the_command_prints_json_and_saves_a_plan(tmp_path):
    panel([0, 2, 9], chrom="chr1").assign(bp=[1, 2, 3], gene="F13B").to_csv(
        tmp_path / "panel.csv", index=False
    )
    basic = [
        "power",
        "--admixture",
        "0.8",
        "--risk-ratio",
        "2",
        "--power",
        "0.9",
        "--alpha",
        "1e-5",
    ]
    figures = json.loads(
        CliRunner().invoke(main, [*basic, "--design", "affected-only", "--json"]).stdout
    )
    assert (
        figures["individuals"],
        round(figures["information"]),
        round(figures["resolution_cm"]),
    ) == (801, 64, 4)

    more = [
        "--panel",
        str(tmp_path / "panel.csv"),
        "--add",
        "1",
        "--marker-freqs",
        "1,0",
        "--out",
        str(tmp_path / "a"),
    ]
    run = CliRunner().invoke(main, basic + more)
    loaded = jaxmix.load(tmp_path / "a")
    assert run.stdout.startswith(loaded.headline())
    assert "admixture 0.8 from AFR" in run.stdout
    assert loaded.individuals > 801
    assert list(loaded.markers["chrom"]) == ["1"] * 3

    refused = CliRunner().invoke(main, ["power", "--admixture", "0.8", "--risk-ratio", "1"])
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert "risk ratio of 1" in refused.stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "marker chrom cm A B\nm1 1 0 0.1 0.9\nm2 1 1 80 0.2\n",
            "line 3: 80 in A is not a frequency",
        ),
        (
            "marker chrom cm A B\nm1 1 0 0.1 0.9\nm1 1 1 0.8 0.2\n",
            "line 3: marker m1 is listed twice",
        ),
        ("marker chrom cm A B\nm1 1 1200000 0.1 0.9\n", "line 2: .*not base pairs"),
        ("marker chrom cm A B\nm1 1 0 NA 0.9\n", "line 2: A has no value"),
        ("marker chrom bp A B\nm1 1 0 0.1 0.9\n", "no column 'cm'"),
        ("marker chrom cm A\nm1 1 0 0.1\n", "two or more populations"),
        ("marker chrom cm A B C\nm1 1 0 0.1 0.9 0.5\n", "give a share for each"),
    ],
)
def test_bad_panels(tmp_path, text, words):
    (tmp_path / "panel.txt").write_text(text)
    with pytest.raises(InputError, match=words):
        jaxmix.power(admixture=0.8, panel=tmp_path / "panel.txt")
