import numpy as np
import pytest
from support import ROOT, mostly_slow

import jaxrail
from jaxrail.control.catalogue import BUILT_IN
from jaxrail.control.planning.fallback import SOURCES


@pytest.mark.parametrize("name", mostly_slow(list(BUILT_IN), 1))
def test_every_entry_runs_and_is_recorded_under_its_name(small, tiny_run, name):
    ensemble = tiny_run if BUILT_IN[name].checkpoint == "ensemble" else None
    summary = jaxrail.run(small, name, end="06:08", ensemble=ensemble).summary
    assert (summary["controller"], summary["timing"], summary["violations"]) == (name, BUILT_IN[name].timing, 0)
    assert summary["sources"] == {"member" if BUILT_IN[name].only_classifies else name: 2}


def test_sources_keep_the_places_that_released_datasets_gave_them():
    stored = np.load(ROOT / "tests/stored/format1/dataset/round1-00000.npz")["source_names"].tolist()
    assert list(SOURCES[: len(stored)]) == stored
