import jax
import numpy as np

from jaxrail.learn import arrays
from jaxrail.learn.plain_arrays import read_plain_arrays
from jaxrail.storage import bundled


def test_the_arrays_are_those_that_orbax_reads(tmp_path):
    tree = {"a.b": {"0": np.arange(6).reshape(2, 3), "zeros": np.zeros(4, np.float32)}, "flag": np.array(True)}
    arrays._save(tmp_path / "own", tree)
    for folder in (tmp_path / "own", bundled("checkpoints", "beijing", "arrays")):
        ours, theirs = read_plain_arrays(folder), arrays._restore(folder)
        assert jax.tree.structure(ours) == jax.tree.structure(theirs)
        for own, other in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
            np.testing.assert_array_equal(own, other, strict=True)


def test_other_trees_and_damage_are_left_to_orbax(tmp_path):
    arrays._save(tmp_path / "list", {"layers": [np.ones(2), np.ones(3)]})
    assert read_plain_arrays(tmp_path / "list") is None
    assert [len(layer) for layer in arrays.read_arrays(tmp_path / "list")["layers"]] == [2, 3]
    arrays._save(tmp_path / "damaged", {"bias": np.ones(2)})
    (tmp_path / "damaged" / "manifest.ocdbt").unlink()
    assert read_plain_arrays(tmp_path / "damaged") is None
