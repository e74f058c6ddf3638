import gc
import os
from pathlib import Path

import jax
import pytest
from filelock import FileLock
from jax.experimental.compilation_cache import compilation_cache
from support import TINY_CONFIG

import jaxrail


@pytest.fixture(scope="session")
def shared():
    folder = os.environ.get("JAXRAIL_SHARED")
    if not folder or not Path(folder, "reference").is_dir():
        pytest.skip("JAXRAIL_SHARED does not name the folder of reference cases and measured data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def common(tmp_path_factory):
    """A folder for all the suite's processes."""
    root = tmp_path_factory.getbasetemp()
    return root.parent if "PYTEST_XDIST_WORKER" in os.environ else root


@pytest.fixture(scope="session", autouse=True)
def shared_compilation_cache(common):
    """Most of the suite's time is compilation, much of it repeated in other workers and in subprocesses."""
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or str(common / "compiled")
    settings = {"jax_compilation_cache_dir": folder, "jax_persistent_cache_min_compile_time_secs": 0.1}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name.upper(), str(value))
            jax.config.update(name, value)
        compilation_cache.reset_cache()
        yield


@pytest.fixture(autouse=True)
def room_to_compile():
    """A compiled loop takes hundreds of memory maps. Linux allows a process 65,530, and XLA crashes beyond them."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 25_000:
        jax.clear_caches()
        gc.collect()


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
def tiny_run(tiny_config, common):
    """A finished pipeline on the small network, made by one worker for all. Tests copy it before they change it."""
    out = common / "pipeline"
    with FileLock(common / "pipeline.lock"):
        if not (out / "report.html").exists():
            jaxrail.Pipeline(tiny_config, out).run()
    return out
