"""`wj.setup` changes the whole process, so it runs in another."""

import os
import subprocess
import sys

import jax
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

import wishjax as wj
from wishjax._runtime import compilation_cache

PROGRAM = """
import os, pathlib, jax, platformdirs, wishjax as wj
from wishjax._runtime import compilation_cache

folder = pathlib.Path("home", "jax").resolve()
platformdirs.user_cache_path = lambda *_, **__: folder.parent
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))

def is_cached():
    events.clear()
    value = jax.jit(lambda x: 3 * x + 1)(2.0)
    assert (value.item(), value.dtype) == (7, "float64")
    return "/jax/compilation_cache/cache_hits" in events

assert jax.jit(abs)(1.0).dtype == "float32"  # JAX has already been used.
wj.setup()
assert [is_cached(), is_cached()] == [False, True]
assert jax.config.jax_persistent_cache_enable_xla_caches == "none"

(entry,) = folder.iterdir()
whole = entry.read_bytes()
for damaged in (b"", whole[: len(whole) // 2], bytes(len(whole))):
    entry.write_bytes(damaged)
    assert [is_cached(), is_cached()] == [False, True]

os.utime(entry, (0, 0))
assert is_cached() and entry.stat().st_mtime > 0

compilation_cache.MAX_BYTES = 1
wj.setup()
assert not entry.exists()

jax.config.update("jax_compilation_cache_dir", "named")
wj.setup()
assert not is_cached()
wj.setup()
assert is_cached() and os.listdir("named") and not entry.exists()
"""


def test_the_cache_heals_and_only_our_own_folder_is_trimmed(tmp_path):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    command = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "cache" not in done.stderr


def test_trimming_keeps_the_entries_last_used_and_other_files(tmp_path, monkeypatch):
    for name, used in {"a-cache": 3, "b-cache": 1, "c-cache": 4, "d-cache": 2, "notes": 0}.items():
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (used, used))
    monkeypatch.setattr(compilation_cache, "MAX_BYTES", 250)
    compilation_cache.trim(tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["a-cache", "c-cache", "notes"]


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such permissions")
@pytest.mark.parametrize(
    ("mode", "other_user", "reason"),
    [(0o777, 0, "others can write"), (0o770, 0, "others can write"), (0o700, 1, "another user")],
)
def test_a_folder_open_to_others_is_not_used(tmp_path, monkeypatch, mode, other_user, reason):
    tmp_path.chmod(mode)
    monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + other_user)
    monkeypatch.setattr(compilation_cache, "_wrap_jax", lambda: None)
    monkeypatch.setattr("wishjax._runtime.programs.find_on_disk", None)
    before = {name: x for name, x in jax.config.values.items() if "cache" in name}
    try:
        jax.config.update("jax_compilation_cache_dir", str(tmp_path))
        with pytest.warns(UserWarning, match=f"{reason}.*executable code") as met:
            wj.setup()
        assert met[0].filename == __file__
        assert jax.config.jax_compilation_cache_dir is None
    finally:
        for name, value in before.items():
            jax.config.update(name, value)
        reset_cache()
