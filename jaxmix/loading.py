"""``jaxmix.load``. It stands above the analyses, since it can return the result of any."""

import os
from pathlib import Path
from typing import Any

from jaxmix.association.explain.result import Explanation
from jaxmix.association.meta.result import CohortSummary, MetaAnalysis
from jaxmix.association.result import CohortScan
from jaxmix.design.result import Plan
from jaxmix.mapping.peak.result import Peak
from jaxmix.mapping.predict.result import Prediction
from jaxmix.mapping.result import Fit
from jaxmix.methods.admixture_ld.result import AdmixtureLD
from jaxmix.methods.haplotypes.result import HaplotypeFit
from jaxmix.methods.reliability.result import Reliability
from jaxmix.results.folder import RESULT_TYPES, read_folder

_CLASSES = {
    result_type.__name__: result_type
    for result_type in (
        Fit,
        CohortScan,
        CohortSummary,
        MetaAnalysis,
        Peak,
        Explanation,
        Prediction,
        Plan,
        Reliability,
        HaplotypeFit,
        AdmixtureLD,
    )
}


def load(directory: str | os.PathLike[str]) -> Any:
    """Open the results that an analysis saved. Nothing is refitted.

    Args:
        directory: The folder that was given to ``save``, or to a command's ``--out``.

    Returns:
        What the analysis returned: a ``Fit``, ``CohortScan``, ``Explanation``, ``CohortSummary``,
        ``MetaAnalysis``, ``Peak``, ``Prediction``, ``Plan``, ``Reliability``, ``HaplotypeFit`` or
        ``AdmixtureLD``, according to the folder.

    Raises:
        InputError: The folder holds no results, or they are damaged, or a later version of jaxmix
            wrote them in a format that this one does not know.

    Example:
        >>> jaxmix.power(admixture=0.8, risk_ratio=2).save("plan", report=False)
        >>> plan = jaxmix.load("plan")
        >>> type(plan).__name__, plan.risk_ratio
        ('Plan', 2.0)
    """
    contents = read_folder(Path(directory))
    class_name = RESULT_TYPES[contents.run["analysis"]]
    return _CLASSES[class_name](*contents)
