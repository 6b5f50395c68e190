"""What a command shows: plain lines, progress, and one message when it fails."""

import contextlib
import json
import math
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TextIO

import typer

from ..._runtime.setup import setup

# A cell of a file could otherwise send commands to the terminal.
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    plain = _CONTROL.sub(" ", text).encode(encoding, "replace").decode(encoding)
    print(plain, file=stream, flush=True)


def _plain(value: Any) -> Any:
    """`value` in the types that JSON has. It has no NaN."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def table(rows: Sequence[Sequence[str]], left: int = 0) -> str:
    """Aligned columns, of which the first `left` are flush left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    line = "  ".join(f"{{:{'<' if i < left else '>'}{width}}}" for i, width in enumerate(widths))
    return "\n".join(line.format(*row).rstrip() for row in rows)


class Screen:
    """With `--json`, standard output gets the one object and nothing else."""

    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self.warnings: list[str] = []
        self._held: dict[int, list[str]] = {}

    def say(self, text: str) -> None:
        _write(text, sys.stderr if self.as_json else sys.stdout)

    def note(self, text: str) -> None:
        _write(text, sys.stderr)

    def warn(self, message: object, *_: object) -> None:
        text = str(message)
        if threading.get_ident() in self._held:
            self._held[threading.get_ident()].append(text)
        elif text not in self.warnings:
            self.warnings.append(text)
            self.note(f"Warning: {text}")

    @contextlib.contextmanager
    def holding_warnings(self) -> Iterator[list[str]]:
        """Collect this thread's warnings unshown. `catch_warnings` would take every thread's."""
        try:
            yield self._held.setdefault(threading.get_ident(), [])
        finally:
            del self._held[threading.get_ident()]

    def result(self, data: dict[str, Any]) -> None:
        if self.as_json:
            print(json.dumps(_plain(data), default=str), flush=True)

    @contextlib.contextmanager
    def progress(self, label: str, lines: int = 20) -> Iterator[Callable[[int, int, str], None]]:
        """A bar on a terminal, and at most that many lines in a log."""
        if not sys.stderr.isatty():
            self.note(f"{label} ...")
            shown = 0

            def log(done: int, total: int, text: str) -> None:
                nonlocal shown
                if (step := (4 if total < 100 else lines) * done // total) != shown:
                    shown = step
                    self.note(f"  {done}/{total} {text}")

            yield log
            return
        from rich import console, progress

        with progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(20),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[text]}", markup=False),
            console=console.Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=5,
        ) as bar:
            task = bar.add_task(label, total=None, text="(a first run compiles)")
            yield lambda done, total, text: bar.update(task, completed=done, total=total, text=text)


@contextlib.contextmanager
def session(as_json: bool) -> Iterator[Screen]:
    """Set JAX up, show warnings as lines, and end bad input with its message and status 1."""
    screen = Screen(as_json)
    with warnings.catch_warnings():
        warnings.showwarning = screen.warn
        warnings.simplefilter("always", UserWarning)
        try:
            setup()
            yield screen
        except BrokenPipeError:
            raise  # The reader has gone, and typer ends quietly.
        except (ValueError, OSError, MemoryError) as error:
            screen.note(f"Error: {str(error) or 'out of memory'}")
            raise typer.Exit(1) from None
