"""Which copy of the source this process runs."""

import time
from pathlib import Path

_IMPORTED = time.time()


def source_files() -> list[Path] | None:
    """The package's source, or `None` if it is missing or has changed since it was imported."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    unchanged = all(max(s.st_mtime, s.st_ctime) < _IMPORTED for s in map(Path.stat, files))
    return files if files and unchanged else None
