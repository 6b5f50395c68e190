"""Programs kept on disk. A stale one would be a wrong number, so each run is a new process."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import wishjax
from wishjax._runtime import program_files

# It is added to a copy of the package, whose source the test can then edit.
CORES = """
import jax.numpy as jnp
from ._numerics.programs import program

traces = []

@program
def solved(matrix, jumps):
    traces.append("solved")
    return jnp.linalg.solve(matrix, jnp.ones(len(matrix)))[0] * jumps.mean + 1

@program
def applied(x, own):
    traces.append("applied")
    return own(x)
"""

SCRIPT = """
import gc, pathlib, sys, equinox, jax, numpy as np, wishjax as wj
from wishjax import cores

class Own(equinox.Module):
    def __call__(self, x):
        return x * int(sys.argv[1])

wj.setup()
jumps = wj.Jumps(1.0, 0.5, 0.1)
if "edit" in sys.argv:
    path = pathlib.Path(cores.__file__)
    path.write_text(path.read_text().replace("+ 1", "+ 2"))
values = [cores.solved(2 * np.eye(2), jumps), cores.applied(1.0, Own())]
if "more" in sys.argv:
    values.append(jax.grad(lambda x: cores.solved(2 * np.eye(2), wj.Jumps(1.0, x, 0.1)))(0.5))
    values.append(jax.jit(lambda: cores.solved(4 * np.eye(2), jumps))())
    with jax.enable_x64(False):
        single = jax.tree.map(np.float32, jumps)
        values.append(cores.solved(np.eye(3, dtype=np.float32), single))
    count = len(cores.traces)
    with jax.log_compiles():
        cores.solved(2 * np.eye(2), jumps)
    assert len(cores.traces) == count
    with jax.disable_jit():
        values.append(cores.solved(np.eye(2), jumps))
    held = len(jax.devices()[0].client.live_executables())
    jax.clear_caches()
    gc.collect()
    assert len(jax.devices()[0].client.live_executables()) == 0 < held
print(*map(float, values), "solved" in cores.traces)
"""


@pytest.fixture
def run(tmp_path):
    shutil.copytree(Path(wishjax.__file__).parent, tmp_path / "wishjax")
    (tmp_path / "wishjax" / "cores.py").write_text(CORES)
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "XLA_"))}
    environment |= {"JAX_COMPILATION_CACHE_DIR": "cache", "JAX_PLATFORMS": "cpu"}

    def run(*arguments):
        command = [sys.executable, "-c", SCRIPT, *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode().strip()

    return run


def test_a_later_run_does_not_trace_unless_the_code_may_differ(run, tmp_path):
    assert run("3", "more") == "1.25 3.0 0.5 1.125 1.5 1.5 True"
    # The user's own class has changed, and no file of ours could know.
    assert run("4") == "1.25 4.0 False"
    for path in tmp_path.glob("cache/solved-*"):
        path.write_bytes(path.read_bytes()[:-9])
    assert run("4") == "1.25 4.0 True"
    assert run("4") == "1.25 4.0 False"
    # An upgrade under a running process must not file the old code under the new source's name.
    assert run("4", "edit") == "1.25 4.0 True"
    assert run("4") == "2.25 4.0 True"


def test_a_file_that_cannot_be_written_leaves_no_scrap(tmp_path):
    (tmp_path / "taken").mkdir()
    compiled = program_files.write(tmp_path / "taken", jax.jit(lambda x: x + 1).lower(1.0))
    assert compiled(1.0) == 2
    assert os.listdir(tmp_path) == ["taken"]
