"""Reading the local ancestry that other programs wrote.

    paths -> a Source for each file -> Stretches, whose values are in a Spool -> LocalAncestry
            (recognise.py)            (stretches.py)                            (genome.py, matching.py)

A format is one module with a subclass of ``Source``, which ``recognise.py`` names. ``region.py``
reads one region at its full resolution, and with its phase.
"""

from jaxmix.ancestry.readers.run import read_ancestry

__all__ = ["read_ancestry"]
