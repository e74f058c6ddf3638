import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    folder = os.environ.get("JAXRAIL_SHARED")
    if not folder or not Path(folder, "reference").is_dir():
        pytest.skip("JAXRAIL_SHARED does not name the folder of reference cases and measured data")
    return Path(folder).resolve()
