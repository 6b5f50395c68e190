"""Programs kept on disk. A stale one would be a wrong number, so each run is a new process."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import wishjax

# It is events to a copy of the package, whose source the test can then edit.
CORES = """
import jax.numpy as jnp
from ._runtime.programs import program

@program
def solved(matrix, jumps):
    print("traced", end=" ")
    return jnp.linalg.solve(matrix, jnp.ones(len(matrix)))[0] * jumps.mean + 1

@program
def applied(x, own):
    return own(x)
"""

SCRIPT = """
import contextlib, gc, io, pathlib, sys, equinox, jax, numpy as np, wishjax as wj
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
    with jax.log_compiles(), contextlib.redirect_stdout(io.StringIO()) as traces:
        cores.solved(2 * np.eye(2), jumps)
    assert not traces.getvalue()
    with jax.disable_jit():
        values.append(cores.solved(np.eye(2), jumps))
    held = len(jax.devices()[0].client.live_executables())
    jax.clear_caches()
    gc.collect()
    assert len(jax.devices()[0].client.live_executables()) == 0 < held
print(*map(float, values))
"""

BATES = """
import jax, wishjax as wj
from unittest import mock

wj.setup()
heston = wj.WishartSV.from_heston(0.04, 1.5, 0.04, 0.5, -0.7)
bates = wj.WishartSV(heston.process, heston.R, jumps=wj.Jumps(0.3, -0.1, 0.15))
no_jumps = mock.patch.object(wj.Jumps, "added_to", lambda self, v, z: (v, 0 * z))
events = []
jax.monitoring.register_event_duration_secs_listener(lambda *_, **k: events.append(str(k)))

def show():
    print(f"{wj.price(bates, 1.0, 1.0):.4f}", end=" ")
"""

POISONING = """
with no_jumps:
    show()
# JAX still holds traces of the patched inner functions, which must not enter the kept program.
wj._runtime.program_files._loaded.cache_clear()
show()
"""

WARM = """
show()
assert not [name for name in events if "kept_" in name or "central" in name], events
jax.clear_caches()
with no_jumps:
    show()
"""

WITHOUT_PRIVATE_NAMES = """
import sys, jax, jax.extend.backend, wishjax as wj
from jax.experimental.compilation_cache import compilation_cache

sys.modules["jax.experimental.serialize_executable"] = None
del compilation_cache.reset_cache, jax.extend.backend.register_backend_cache, jax.make_user_context
wj.setup()
print(f"{wj.implied_vol(0.0796556746, 1.0, 1.0):.8f}")
"""


@pytest.fixture
def run(tmp_path):
    shutil.copytree(Path(wishjax.__file__).parent, tmp_path / "wishjax")
    (tmp_path / "wishjax" / "cores.py").write_text(CORES)
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "XLA_"))}
    environment |= {"JAX_COMPILATION_CACHE_DIR": "cache", "JAX_PLATFORMS": "cpu"}
    environment["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"

    def run(*arguments, script=SCRIPT):
        command = [sys.executable, "-c", script, *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode().strip()

    return run


def test_a_later_run_does_not_trace_unless_the_code_may_differ(run, tmp_path):
    assert run("3", "more").endswith("traced 1.25 3.0 0.5 1.125 1.5 1.5")
    # The user's own class has changed, and no file of ours could know.
    assert run("4") == "1.25 4.0"
    for path in tmp_path.glob("cache/solved-*"):
        path.write_bytes(path.read_bytes()[:-9])
    assert run("4") == "traced 1.25 4.0"
    assert run("4") == "1.25 4.0"
    # An upgrade under a running process must not file the old code under the new source's name.
    assert run("4", "edit") == "traced 1.25 4.0"
    assert run("4") == "traced 2.25 4.0"


def test_a_patch_neither_poisons_the_cache_nor_is_ignored_by_it(run, tmp_path):
    heston, bates = run(script=BATES + POISONING).split()
    assert float(heston) < float(bates) - 0.005
    assert list(tmp_path.glob("cache/*central-*"))
    assert run(script=BATES + WARM).split() == [bates, heston]


def test_prices_need_none_of_the_private_names_that_the_caches_use(run, tmp_path):
    assert run(script=WITHOUT_PRIVATE_NAMES) == "0.20000000"
    assert {name[:4] for name in os.listdir(tmp_path / "cache")} == {"jit_"}  # JAX's own entries


def test_a_file_that_cannot_be_written_leaves_no_scrap(tmp_path):
    from wishjax._runtime import program_files

    (tmp_path / "taken").mkdir()
    with pytest.raises(OSError):
        program_files.write(tmp_path / "taken", b"code")
    assert os.listdir(tmp_path) == ["taken"]
