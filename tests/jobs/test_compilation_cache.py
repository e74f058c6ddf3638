import os
import subprocess
import sys
import warnings
from types import SimpleNamespace

import pytest

from jaxrail.jobs import compilation_cache

FOLDER = "JAX_COMPILATION_CACHE_DIR"
# A command of the real command line that compiles one program, and says whether the cache had it.
PROGRAM = """
from jaxrail.cli.main import app, main

@app.command()
def triple():
    import jax
    events = []
    jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
    print(jax.jit(lambda x: 3 * x)(14), any(event.endswith("cache_hits") for event in events))

main()
"""


@pytest.fixture
def environment(monkeypatch, tmp_path):
    """That of a process which has not started JAX, with its home in `tmp_path`."""
    fresh = {key: value for key, value in os.environ.items() if not key.startswith(("JAX", "XDG_"))}
    monkeypatch.setattr(os, "environ", fresh | {"HOME": str(tmp_path), "USERPROFILE": str(tmp_path)})
    monkeypatch.setattr(compilation_cache, "sys", SimpleNamespace(modules={}, platform="linux"))
    with warnings.catch_warnings():
        yield os.environ


def output(environment, code, *arguments):
    done = subprocess.run([sys.executable, "-c", code, *arguments], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


@pytest.mark.slow
def test_a_second_command_finds_its_program_and_a_damaged_one_is_replaced(environment, tmp_path):
    environment["XDG_CACHE_HOME"] = str(tmp_path / "caches[1]")
    assert output(environment, PROGRAM, "triple") == "42 False"
    [entry] = (tmp_path / "caches[1]" / "jaxrail" / "compiled").glob("*/*lambda*")
    entry.write_bytes(entry.read_bytes()[:100])
    assert [output(environment, PROGRAM, "triple") for _ in range(2)] == ["42 False", "42 True"]
    assert not (tmp_path / ".cache").exists()


def test_neither_the_help_nor_the_api_turns_it_on(environment, tmp_path):
    assert "Usage" in output(environment, PROGRAM, "run", "--help")
    api = "import jaxrail.jobs.executors, jax; print(jax.config.jax_compilation_cache_dir)"
    assert output(environment, api) == "None"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("caches", ["", "relative"])
def test_an_invalid_xdg_folder_means_the_usual_one(environment, tmp_path, caches):
    environment |= {"XDG_CACHE_HOME": caches, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "5"}
    compilation_cache.turn_on()
    assert environment[FOLDER].startswith(str(tmp_path / ".cache" / "jaxrail"))
    assert environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] == "5"


@pytest.mark.parametrize(
    "setting",
    [
        {FOLDER: "mine"},
        {FOLDER: ""},
        {"JAX_ENABLE_COMPILATION_CACHE": "False"},
        {"JAX_COMPILATION_CACHE_MAX_SIZE": "0"},
    ],
)
def test_the_users_own_settings_are_left_alone(environment, tmp_path, setting):
    environment |= setting
    before = dict(environment)
    compilation_cache.turn_on()
    assert environment == before and not list(tmp_path.iterdir())


@pytest.mark.parametrize("fault", ["a file", "read-only", "shared"])
def test_a_folder_that_is_unfit_is_not_used(environment, tmp_path, monkeypatch, fault):
    root = tmp_path / ".cache" / "jaxrail" / "compiled"
    root.parent.mkdir(parents=True)
    if fault == "a file":
        root.touch()
    elif fault == "shared":
        root.mkdir()
        root.chmod(0o777)
    else:
        # Permissions do not bind a test that runs as root.
        monkeypatch.setattr(os, "access", lambda *_: False)
    compilation_cache.turn_on()
    assert FOLDER not in environment


def test_the_entries_used_longest_ago_go_first(environment, tmp_path):
    folder = tmp_path / ".cache" / "jaxrail" / "compiled" / "another-processor"
    folder.parent.mkdir(0o700, parents=True)
    folder.mkdir()
    for name, read_and_written in {"read-lately": (40, 1), "stale": (2, 2), "new": (30, 30), "old": (9, 9)}.items():
        (folder / name).write_bytes(bytes(200_000))
        os.utime(folder / name, read_and_written)
    environment["JAX_COMPILATION_CACHE_MAX_SIZE"] = "500000"
    compilation_cache.turn_on()
    assert {path.name for path in folder.iterdir()} == {"read-lately", "new"}


def test_other_warnings_still_show(environment):
    shown = []
    warnings.showwarning = lambda message, *_: shown.append(str(message))
    compilation_cache.turn_on()
    warnings.warn("something else", stacklevel=1)
    assert shown == ["something else"]


def test_xla_keeps_no_autotune_cache_in_our_folder(environment):
    code = "from jaxrail.jobs.compilation_cache import turn_on; turn_on(); import jax"
    assert output(environment, code + "; print(jax.config.jax_persistent_cache_enable_xla_caches)") == "none"
