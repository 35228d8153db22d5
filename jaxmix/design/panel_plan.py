"""The part of ``power`` that is about markers: their information, a panel's map, and what to add to it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxmix.data import InputError, Provenance, Study
from jaxmix.data.dense import refuse_dense
from jaxmix.design.markers import informativeness, variance_explained
from jaxmix.design.panel import Marker, Population, expected_map, grid_over
from jaxmix.design.panel_file import read_panel

PanelSource: TypeAlias = Study | pd.DataFrame | str | os.PathLike[str]
_GRID_CM = 1.0
_DENSE_CM = 0.1  # markers closer than this are likely to be in linkage disequilibrium


class MarkerPanel(NamedTuple):
    markers: list[Marker]
    populations: tuple[str, ...]
    provenance: Provenance


def snp_freqs(first_allele: np.ndarray) -> np.ndarray:
    """[2, populations], from one allele's frequencies."""
    return np.stack([first_allele, 1 - first_allele])


def open_panel(source: PanelSource, name: str) -> MarkerPanel:
    """``name`` is what messages call it."""
    if isinstance(source, Study):
        refuse_dense(source.dense, "power")
        if source.freqs.kind == "unknown":
            raise InputError(
                f"the allele frequencies of {name} are unknown; give a study that has them"
            )
        loci = source.loci
        freqs = np.split(source.freqs.mean(loci), loci.offsets[1:-1])
        rows = zip(loci.names.tolist(), loci.chrom.tolist(), loci.cm.tolist(), freqs, strict=True)
        return MarkerPanel(
            [Marker(*row) for row in rows], source.populations, Provenance(source.provenance.files)
        )
    table = read_panel(source, name)
    rows = zip(
        table.names, table.chrom, table.cm.tolist(), map(snp_freqs, table.freqs), strict=True
    )
    return MarkerPanel([Marker(*row) for row in rows], table.populations, table.provenance)


def marker_information(freqs: np.ndarray, population: Population) -> dict[str, float]:
    """f at the study's admixture; f where half of the ancestry is from the risk population; I_n."""
    admixture = population.admixture
    target = population.target
    equal = admixture / (1 - admixture[target]) / 2  # the others share their half as before
    equal[target] = 0.5
    return {
        "f": float(variance_explained(freqs, admixture, target)),
        "f_equal": float(variance_explained(freqs, equal, target)),
        "i_n": float(informativeness(freqs)),
    }


def _marker_table(markers: Sequence[Marker], population: Population) -> pd.DataFrame:
    rows = [
        {
            "marker": marker.name,
            "chrom": marker.chrom,
            "cm": marker.cm,
            **marker_information(marker.freqs, population),
        }
        for marker in markers
    ]
    return pd.DataFrame(rows)


def _new_candidates(panel: MarkerPanel, candidates: MarkerPanel) -> list[Marker]:
    """The candidates that are not in the panel already, with their populations in the panel's order."""
    if sorted(candidates.populations) != sorted(panel.populations):
        raise InputError(
            f"the candidates have populations {', '.join(candidates.populations)} and the panel has "
            f"{', '.join(panel.populations)}; give the same ones"
        )
    order = [candidates.populations.index(name) for name in panel.populations]
    typed = {marker.name for marker in panel.markers}
    new = [
        marker._replace(freqs=marker.freqs[:, order])
        for marker in candidates.markers
        if marker.name not in typed
    ]
    if not new:
        raise InputError("every candidate is in the panel already; give other candidates")
    return new


def panel_tables(
    panel: MarkerPanel,
    population: Population,
    *,
    candidates: MarkerPanel | None,
    typical: np.ndarray | None,
    add: int,
    seed: int,
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables and the warnings of a panel, with ``add`` markers added to it.

    They are chosen from the candidates, or else have the ``typical`` frequencies and may go at any
    point of the map.
    """
    offered = [] if candidates is None else _new_candidates(panel, candidates)
    grid = grid_over(panel.markers + offered, _GRID_CM)
    if typical is not None:
        offered = [
            Marker(f"{chrom}:{cm:.1f}cM", chrom, cm, typical)
            for chrom, points in grid.items()
            for cm in points
        ]
    points, added = expected_map(
        population, panel.markers, grid, candidates=offered, add=add, seed=seed
    )

    markers = _marker_table(panel.markers, population)
    information = pd.DataFrame(
        points, columns=["chrom", "cm", "info_fraction", "info_fraction_after", "mcse"]
    )
    tables = {"markers": markers, "information_map": information}
    if added:
        tables["added_markers"] = _marker_table([step.marker for step in added], population).assign(
            info_fraction_before=[step.before for step in added],
            info_fraction_after=[step.after for step in added],
        )
    else:
        del information["info_fraction_after"]

    warnings = []
    if len(added) < add:
        warnings.append(
            f"{add} markers were asked for, but the candidates have only {len(added)} distinct positions"
        )
    gaps = np.concatenate([np.diff(np.sort(cm)) for _, cm in markers.groupby("chrom")["cm"]])
    if len(gaps) and np.median(gaps) < _DENSE_CM:
        warnings.append(
            f"most of the panel's markers are under {_DENSE_CM} cM apart; the map ignores linkage disequilibrium "
            "within an ancestry, and so overstates their information (are the positions in cM?)"
        )
    return tables, warnings
