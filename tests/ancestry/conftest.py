from typing import NamedTuple

import numpy as np
import pytest

from jaxmix.ancestry import LocalAncestry
from jaxmix.ancestry.readers import read_ancestry
from jaxmix.data import Provenance
from jaxmix.data.provenance import Log


class Reading(NamedTuple):
    ancestry: LocalAncestry
    copies: np.ndarray
    provenance: Provenance

    @property
    def notes(self):
        return " ".join(self.provenance.notes)

    @property
    def warnings(self):
        return " ".join(self.provenance.warnings)


@pytest.fixture
def read(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("scratch")

    def read(*paths, **options):
        log = Log()
        ancestry = read_ancestry(paths, scratch, log, **options)
        copies = np.stack(list(ancestry.by_position()), axis=1)
        return Reading(ancestry, copies, log.provenance)

    return read
