"""Several devices, a real kill, and two processes that share no folder."""

import os
import signal
import socket
import subprocess
import sys

import many_days
import pandas as pd
import pytest
from many_days import OPTIONS, week, write_days

import wishjax as wj
from wishjax._batch.fit_csv import read_fits

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL and Gloo")


@pytest.fixture(scope="module")
def launch(tmp_path_factory):
    """Starts the program in a folder, and leaves none running."""
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")} | {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path_factory.mktemp("cache")),
    }
    started = []

    def launch(folder, *arguments):
        command = [sys.executable, many_days.__file__, *map(str, arguments)]
        started.append(
            subprocess.Popen(
                command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
            )
        )
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.communicate()


def assert_same(table, expected):
    """Several devices run another program than one does, so their fits agree only to rounding."""
    left, right = (t.drop(columns="model", errors="ignore") for t in (table, expected))
    pd.testing.assert_frame_equal(left, right, rtol=1e-9, atol=0)


def test_a_run_on_two_devices_is_killed_and_resumed_on_one(launch, tmp_path, monkeypatch):
    process = launch(tmp_path, 2, "--kill-after", 9)
    output, _ = process.communicate(timeout=900)
    assert process.returncode == -signal.SIGKILL
    # A full batch and a short one were compiled once between them.
    assert output.splitlines()[-1] == "9 1"
    expected = wj.calibrate_many(week(), **OPTIONS)
    assert_same(read_fits(tmp_path / "fits.csv"), expected[:9])

    from wishjax._batch import jobs

    fitted, conclude = [], jobs.driver.conclude
    monkeypatch.setattr(
        jobs.driver,
        "conclude",
        lambda *a: fitted.append(a[0].problem.targets.main.data.name) or conclude(*a),
    )
    assert_same(wj.calibrate_many(week(), out=tmp_path / "fits.csv", **OPTIONS), expected)
    assert fitted == ["day 9"]
    assert_same(read_fits(tmp_path / "fits.csv"), expected)


def test_two_unlike_processes_give_the_table_of_one(launch, tmp_path):
    folders = [tmp_path / "first", tmp_path / "second"]
    for folder in folders:
        folder.mkdir()
        days = write_days(folder / "days.csv", week()[4:7])
    wj.calibrate_many(week()[:2], out=folders[0] / "fits.csv", **OPTIONS)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    processes = [launch(f, 1 + i, "--port", port, "--rank", i) for i, f in enumerate(folders)]

    expected = wj.calibrate_many([*week()[:4], days], **OPTIONS)
    assert expected.status.tolist() == ["ok"] * 7
    followed = wj.calibrate_many(week()[:3], follow=True, pull=0, **OPTIONS)
    for process, folder in zip(processes, folders, strict=True):
        output, _ = process.communicate(timeout=900)
        assert process.returncode == 0
        assert_same(pd.read_pickle(folder / "returned.pickle"), expected)
        # A key hashes the fit that was followed, and so differs with its rounding.
        history, keys = pd.read_pickle(folder / "followed.pickle"), ["key", "previous"]
        assert_same(history.drop(columns=keys), followed.drop(columns=keys))
        assert history.previous.tolist()[1:] == [followed.key[0], history.key[1]]
        assert "process 0 fits every day" in output
        # Neither is left waiting when the other cannot go on.
        assert "not a table from calibrate_many" in output
        assert "every process must pass the same options" in output
        assert "read from the cache: 1" in output
        assert output.count("has no barrier") == 1
    assert_same(read_fits(folders[0] / "fits.csv"), expected)
    assert not (folders[1] / "fits.csv").exists()
