import os
from pathlib import Path

import pytest
from support import TINY_CONFIG

import jaxrail


@pytest.fixture(scope="session")
def shared():
    folder = os.environ.get("JAXRAIL_SHARED")
    if not folder or not Path(folder, "reference").is_dir():
        pytest.skip("JAXRAIL_SHARED does not name the folder of reference cases and measured data")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def shared_compilation_cache(tmp_path_factory):
    """Most of the suite's time is compilation, much of it repeated in subprocesses."""
    root = tmp_path_factory.getbasetemp()
    folder = (root.parent if "PYTEST_XDIST_WORKER" in os.environ else root) / "compiled"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", str(folder))
        yield


@pytest.fixture(scope="session")
def beijing():
    return jaxrail.load_network("beijing")


@pytest.fixture(scope="session")
def small():
    return jaxrail.load_network("small")


@pytest.fixture(scope="session")
def measured(shared, beijing):
    return jaxrail.read_demand(beijing, [shared / "data" / "beijing"])


@pytest.fixture(scope="session")
def tiny_config(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "tiny.toml"
    path.write_text(TINY_CONFIG)
    return path


@pytest.fixture(scope="session")
def tiny_run(tiny_config, tmp_path_factory):
    """A finished pipeline on the small network. Tests copy it before they change it."""
    out = tmp_path_factory.mktemp("pipeline")
    jaxrail.Pipeline(tiny_config, out).run()
    return out
