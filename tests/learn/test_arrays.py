import shutil
import tempfile
from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT

import jaxrail
from jaxrail.jobs.crew import Crew
from jaxrail.learn import arrays, group
from jaxrail.learn.checkpoint import load_arrays, read_description, save_arrays
from jaxrail.stages.train import is_intact
from jaxrail.storage import checksum, write_json

TREE = {"weights": {"kernel": np.float32([[1, np.nan]])}, "count": np.int32(3)}
NAMES = ["run[1]", "a*b?", "back\\slash", "x.__lock", "北京 #1 100%", "caf\udce9", "n" * 255]


def assert_loads(folder):
    np.testing.assert_equal(load_arrays(folder)[0], TREE)


def lose_the_index(folder):
    """What Orbax leaves under a path with brackets: the data, and nothing that points to it."""
    (folder / "manifest.ocdbt").unlink()


@pytest.mark.parametrize("name", NAMES, ids=lambda name: ascii(name[:12]))
def test_any_folder_name_holds_a_checkpoint(tmp_path, name):
    save_arrays(tmp_path / name / name, TREE, {})
    assert_loads(tmp_path / name / name)
    assert_loads((tmp_path / name / name).rename(tmp_path / "moved"))


def test_the_temporary_folder_may_have_brackets_too(tmp_path, monkeypatch):
    (tmp_path / "job[7]").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "job[7]"))
    save_arrays(tmp_path / "job[7]" / "saved", TREE, {})
    assert_loads(tmp_path / "job[7]" / "saved")


def test_a_save_that_does_not_load_leaves_the_epoch_before(tmp_path, monkeypatch):
    progress, save = group._Progress(np.ones(2), np.ones(2), np.ones((2, 3, 2))), arrays._save
    group._save(tmp_path, 1, progress)
    monkeypatch.setattr(arrays, "_save", lambda folder, tree: (save(folder, tree), lose_the_index(folder)))
    with pytest.raises(jaxrail.JaxrailError, match=r"did not read back.*manifest\.ocdbt, is missing"):
        group._save(tmp_path, 2, progress)
    assert [path.name for path in tmp_path.iterdir()] == ["epoch-000001"]
    assert group._resumed(tmp_path, progress, group.WHOLE)[0] == 1


def test_a_damaged_epoch_is_set_aside_and_outlives_later_saves(tmp_path):
    progress = group._Progress(np.ones(2), np.ones(2), np.ones((2, 3, 2)))
    group._save(tmp_path, 1, progress)
    lose_the_index(tmp_path / "epoch-000001" / "arrays")
    assert group._resumed(tmp_path, progress, group.WHOLE)[0] == 0
    group._save(tmp_path, 1, progress)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["epoch-000001", "epoch-000001.damaged-1"]


def test_other_peoples_files_do_not_damage_a_checkpoint(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "format1" / "ensemble", tmp_path / "ensemble")
    for name in (".DS_Store", "arrays/.DS_Store", "arrays/._METADATA", "arrays/d/Thumbs.db", "arrays/notes.txt"):
        (folder / name).write_text("not ours")
    assert is_intact(folder, Crew())
    assert (folder / "arrays" / "notes.txt").exists()


def test_a_checkpoint_that_passes_its_checksum_but_does_not_load_is_set_aside(tmp_path):
    folder, notes = tmp_path / "members", []
    for _ in range(2):
        save_arrays(folder, TREE, {})
        description = read_description(folder)
        lose_the_index(folder / "arrays")
        write_json(folder / "checkpoint.json", description | {"sha256": checksum(folder / "arrays")})
        (folder / ".DS_Store").touch()
        before = checksum(folder)
        assert not is_intact(folder, Crew(watcher=SimpleNamespace(note=notes.append)))
    assert not folder.exists() and checksum(tmp_path / "members.damaged-2") == before
    assert "keeping it as members.damaged-1" in notes[0]
