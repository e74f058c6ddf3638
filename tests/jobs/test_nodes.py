"""What a cluster's nodes bring: an accelerator that workers must keep off, and a file system without flock."""

import os
import shutil
import subprocess
import sys

import pytest
from filelock import SoftFileLock

import jaxrail
from jaxrail.jobs import leases, workspace

SCRIPT = """
import os
import jax
from jaxrail.jobs.executors import executor

AT_IMPORT = jax.config.jax_platforms

def platforms():
    return AT_IMPORT

if __name__ == "__main__":
    with executor(2) as workers:
        print([found for _, found in workers.run([platforms] * 2, uses_solver=True)], os.environ.get("JAX_PLATFORMS"))
"""


@pytest.mark.slow
def test_a_worker_is_on_the_cpu_before_it_imports_the_users_script(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = {key: value for key, value in os.environ.items() if key != "JAX_PLATFORMS"}
    done = subprocess.run([sys.executable, tmp_path / "script.py"], env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == "['cpu', 'cpu'] None", done.stderr


def test_a_lock_left_on_another_node_is_cleared_as_the_message_says(tmp_path, monkeypatch):
    for module in (workspace, leases):
        monkeypatch.setattr(module, "FileLock", SoftFileLock)
    with workspace.claimed(tmp_path, {"seed": 1}):
        (tmp_path / "result").write_text("kept")
    (tmp_path / ".locks" / "writer-0-of-1").write_text("4242\nanother-node\n")
    with pytest.raises(jaxrail.InputError, match="no job on any machine") as refusal, workspace.claimed(tmp_path, {}):
        pass
    assert f"delete {tmp_path / '.locks'}," in str(refusal.value)
    shutil.rmtree(tmp_path / ".locks")
    with workspace.claimed(tmp_path, {"seed": 1}):
        assert (tmp_path / "result").read_text() == "kept"
