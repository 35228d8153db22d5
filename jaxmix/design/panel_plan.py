"""The part of ``power`` that is about markers: their information, a panel's map, and what to add to it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxmix.data import InputError, Provenance, Study
from jaxmix.design.markers import informativeness, variance_explained
from jaxmix.design.panel import Marker, Population, expected_map, grid_over
from jaxmix.design.panel_file import read_panel

PanelSource: TypeAlias = Study | pd.DataFrame | str | os.PathLike[str]
_GRID_CM = 1.0


class MarkerPanel(NamedTuple):
    markers: list[Marker]
    populations: tuple[str, ...]
    provenance: Provenance


def snp_freqs(first_allele: np.ndarray) -> np.ndarray:
    return np.stack([first_allele, 1 - first_allele])


def open_panel(source: PanelSource, what: str) -> MarkerPanel:
    if isinstance(source, Study):
        if source.freqs.kind == "unknown":
            raise InputError(f"the allele frequencies of {what} are unknown; give a study that has them")
        loci = source.loci
        freqs = np.split(source.freqs.mean(loci), loci.offsets[1:-1])
        rows = zip(loci.names.tolist(), loci.chrom.tolist(), loci.cm.tolist(), freqs, strict=True)
        return MarkerPanel([Marker(*row) for row in rows], source.populations, Provenance(source.provenance.files))
    table = read_panel(source, what)
    rows = zip(table.names, table.chrom, table.cm.tolist(), map(snp_freqs, table.freqs), strict=True)
    return MarkerPanel([Marker(*row) for row in rows], table.populations, table.provenance)


def marker_information(freqs: np.ndarray, population: Population) -> dict[str, float]:
    """f at the study's admixture; f where half of the ancestry is from the risk population; I_n."""
    admixture, target = population.admixture, population.target
    equal = admixture / (1 - admixture[target]) / 2
    equal[target] = 0.5
    return {
        "f": float(variance_explained(freqs, admixture, target)),
        "f_equal": float(variance_explained(freqs, equal, target)),
        "i_n": float(informativeness(freqs)),
    }


def _marker_table(markers: Sequence[Marker], population: Population) -> pd.DataFrame:
    rows = [
        {"marker": m.name, "chrom": m.chrom, "cm": m.cm, **marker_information(m.freqs, population)} for m in markers
    ]
    return pd.DataFrame(rows)


def _pool(panel: MarkerPanel, candidates: MarkerPanel) -> list[Marker]:
    """The candidates that are not in the panel already, with their populations in the panel's order."""
    if sorted(candidates.populations) != sorted(panel.populations):
        raise InputError(
            f"the candidates have populations {', '.join(candidates.populations)} and the panel has "
            f"{', '.join(panel.populations)}; give the same ones"
        )
    order = [candidates.populations.index(name) for name in panel.populations]
    typed = {marker.name for marker in panel.markers}
    pool = [m._replace(freqs=m.freqs[:, order]) for m in candidates.markers if m.name not in typed]
    if not pool:
        raise InputError("every candidate is in the panel already; give other candidates")
    return pool


def panel_tables(
    panel: MarkerPanel,
    candidates: MarkerPanel | None,
    like: np.ndarray | None,
    add: int,
    population: Population,
    seed: int,
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Tables and warnings. Without candidates, markers with the frequencies ``like`` may go at any point of the map."""
    pool = [] if candidates is None else _pool(panel, candidates)
    grid = grid_over(panel.markers + pool, _GRID_CM)
    if like is not None:
        pool = [Marker(f"{chrom}:{cm:.1f}cM", chrom, cm, like) for chrom, points in grid.items() for cm in points]
    points, added = expected_map(population, panel.markers, grid, candidates=pool, add=add, seed=seed)
    information = pd.DataFrame(points, columns=["chrom", "cm", "info_fraction", "info_fraction_after", "mcse"])
    tables = {"markers": _marker_table(panel.markers, population), "information_map": information}
    if added:
        tables["added_markers"] = _marker_table([step.marker for step in added], population).assign(
            info_fraction_before=[step.before for step in added], info_fraction_after=[step.after for step in added]
        )
    else:
        del information["info_fraction_after"]

    warnings = []
    if len(added) < add:
        warnings.append(f"{add} markers were asked for, but the candidates have only {len(added)} distinct positions")
    gaps = np.concatenate([np.diff(np.sort(cm)) for _, cm in tables["markers"].groupby("chrom")["cm"]])
    if len(gaps) and np.median(gaps) < 0.1:
        warnings.append(
            "most of the panel's markers are under 0.1 cM apart; the map ignores linkage disequilibrium within an "
            "ancestry, and so overstates their information (are the positions in cM?)"
        )
    return tables, warnings
