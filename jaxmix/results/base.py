"""What every analysis returns: tables, labelled arrays and a record of the run."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from jaxmix.data import InputError
from jaxmix.data.arguments import number, one_of
from jaxmix.io.atomic import replacing_file
from jaxmix.io.write_errors import cause_of, writing_to
from jaxmix.report.content import Page, Picture
from jaxmix.report.parts import data_section, methods_section
from jaxmix.results.folder import RESULT_TYPES, Contents, write_folder
from jaxmix.results.notices import FolderNotice
from jaxmix.results.run_record import REPORT


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The base of every analysis's result.

    A subclass adds properties and methods but no field. So one writer and one reader serve every
    analysis, and its page and plots need nothing but these three fields.

    Attributes:
        tables: Data frames by name; each is saved as ``NAME.tsv``.
        arrays: Trees of labelled arrays by name; each is saved as ``NAME.nc``.
        run: Settings, versions, timings and warnings; saved as ``run.json``.
    """

    tables: Mapping[str, pd.DataFrame]
    arrays: Mapping[str, xr.DataTree]
    run: Mapping[str, Any]

    @property
    def warnings(self) -> list[str]:
        """Every doubt about the input and the run, a sentence each. Read them before the tables.

        Example:
            >>> print(*jaxmix.power(admixture=0.8, risk_ratio=2).warnings)
            the paper's formula assumes a small effect; the score test has power 79% here, ...
        """
        return list(self.run["warnings"])

    def headline(self) -> str:
        """State the finding.

        Returns:
            A few lines of plain text: those that the analysis's command prints.

        Raises:
            NotImplementedError: This is a bare ``Result``; every analysis's own class has one.

        Example:
            >>> print(fit.headline())
            200 people (100 cases and 100 controls), 60 loci. Mean admixture: AFR ...
        """
        raise NotImplementedError

    def save(self, directory: str | os.PathLike[str], *, report: bool | None = None) -> None:
        """Write every file of the result, so that ``jaxmix.load`` can open it again.

        Earlier results of the same analysis in the folder are replaced as one set: an interruption
        leaves the old files or the new, never a mixture. Unless this is the same result again, or
        the same fit run for longer, they are kept in a subfolder previous-N, which a warning names.
        A fit's peaks, predictions and local ancestry go with it. Three such subfolders are kept.

        Args:
            directory: The folder, which is made if need be.
            report: Whether to add report.html. By default it is added, unless the environment sets
                JAXMIX_REPORT=0. It is drawn once the results are safe, and a failure to draw it is
                only a warning.

        Raises:
            InputError: The folder holds results of another analysis, or a file would replace one
                of the run's inputs.
            OSError: The folder cannot be written. What it held is intact.

        Example:
            >>> fit.save("results", report=False)
            >>> jaxmix.load("results").populations
            ['AFR', 'EUR']
        """
        directory = Path(directory)
        if report is None:
            report = reports_are_wanted()
        with writing_to(directory, then="save again"):
            notices = write_folder(
                directory,
                Contents(self.tables, self.arrays, self.run),
                write_other_files=self._write_other_files,
                earlier_checkpoints=self._earlier_checkpoints,
                with_report=report,
            )
        for notice in notices:
            warnings.warn(notice, FolderNotice, stacklevel=2)
        if not report:
            return
        try:
            self.write_report(directory / REPORT)
        except Exception as error:
            cause = cause_of(error) if isinstance(error, OSError) else repr(error)
            message = (
                f"the results are saved, but {REPORT} could not be made ({cause}); "
                f"try jaxmix report {directory}"
            )
            warnings.warn(message, stacklevel=2)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write the page that ``save`` names report.html: one file, with no script and no request.

        Args:
            path: The file, which is replaced if it exists.

        Raises:
            InputError: ``path`` is a folder.
            OSError: The file cannot be written.

        Example:
            >>> from pathlib import Path
            >>> jaxmix.power(admixture=0.8, risk_ratio=2).write_report("plan.html")
            >>> "90% power" in Path("plan.html").read_text(encoding="utf-8")
            True
        """
        from jaxmix.report.page import render_page  # it loads matplotlib, which is slow

        if Path(path).is_dir():
            raise InputError(f"this is a folder; give the name of a file, such as {REPORT}", path)
        page = self._page()
        sections = [
            *page.sections,
            data_section(self.run, self.tables.get("dropped")),
            methods_section(self.run, page.methods),
        ]
        html = render_page(page.overview, sections, self.warnings)
        with replacing_file(Path(path)) as partial:
            partial.write_text(html, encoding="utf-8", errors="replace")

    def save_figures(
        self, directory: str | os.PathLike[str], format: str = "pdf", width_mm: float | None = None
    ) -> list[Path]:
        """Save each figure of the report as a file of its own, with 7-point text that can be edited.

        Args:
            directory: The folder, which is made if need be. Files of the same names are replaced.
            format: "pdf" or "svg".
            width_mm: From 60 to 500. By default 183, which is two columns of a journal, for a wide
                figure, and 89, which is one, for the others.

        Returns:
            The files, in the order of the report.

        Raises:
            InputError: The format or the width is not one of those.
            OSError: A file cannot be written.

        Example:
            >>> paths = jaxmix.power(admixture=0.8, risk_ratio=2).save_figures("figures")
            >>> [path.suffix for path in paths]
            ['.pdf']
        """
        from jaxmix.report.figures import draw_figure  # it loads matplotlib, which is slow

        one_of("--format", format, ("pdf", "svg"))
        if width_mm is not None:
            width_mm = number("--width-mm", width_mm, 60, 500, ends="[]")
        parts = [part for section in self._page().sections for part in section.parts]
        pictures = [part for part in parts if isinstance(part, Picture)]
        paths = []
        for place, picture in enumerate(pictures, 1):
            name, content = draw_figure(picture, format, width_mm)
            paths.append(Path(directory) / f"{place:02}-{name}.{format}")
            with replacing_file(paths[-1]) as partial:
                partial.write_bytes(content)
        return paths

    def __repr__(self) -> str:
        return "\n".join([self.headline(), *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        from jaxmix.report.page import render_brief

        return render_brief(self._page().overview, self.warnings)

    def _page(self) -> Page:
        """What the report says. A subclass imports its ``page`` module here, as that loads matplotlib."""
        raise NotImplementedError

    def _write_other_files(self, directory: Path) -> None:
        """Write files that follow from the tables and arrays, and that loading need not read."""

    def _earlier_checkpoints(self, directory: Path, earlier: Mapping[str, Any]) -> dict[Path, str]:
        """The checkpoints that the result with the record ``earlier`` left, and their usual names."""
        return {}


def reports_are_wanted() -> bool:
    """Whether saving a result draws its report, unless the caller says otherwise."""
    return os.environ.get("JAXMIX_REPORT") != "0"


def require_result(result: object, *analyses: str) -> None:
    """Refuse to plot anything but a result of one of these analyses."""
    if not isinstance(result, Result) or result.run.get("analysis") not in analyses:
        wanted = " or ".join(RESULT_TYPES[analysis] for analysis in analyses)
        raise InputError(f"this plot takes a result of type {wanted}, not {type(result).__name__}")
