"""Writing files so that a crash or a full disk never leaves half of one."""

import os
import secrets
import shutil
from pathlib import Path


def _is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a device or a pipe, which must be written to and never replaced."""
    return Path(path).is_char_device() or Path(path).is_fifo()


def _target_and_draft(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The file behind any link, so that writing keeps the link, and an unused name beside it."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    return target, target.parent / f".wishjax-{secrets.token_hex(8)}.tmp"


def _refusal(path: str | os.PathLike[str], reason: object) -> ValueError:
    return ValueError(f"cannot write {os.fspath(path)}: {reason}")


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise `ValueError` unless `write_atomically` can write `path`. Leaves nothing behind."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise ValueError(f"path must be the name of a file, got {path!r}")
    try:
        if _is_stream(path):
            return
        target, draft = _target_and_draft(path)
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise _refusal(path, "it names a folder; give a file name")
        if not target.parent.is_dir():
            raise _refusal(path, f"there is no folder {target.parent}")
        if target.exists() and not os.access(target, os.W_OK):
            raise _refusal(path, "the file is read-only")
        draft.touch(exist_ok=False)
        draft.unlink()
    except OSError as error:
        raise _refusal(path, error.strerror or error) from error


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Write `text` as UTF-8, line ends unchanged. Readers see the old file or the whole new one.

    Raises:
        ValueError: The path cannot be written. An existing file is then left as it was.
    """
    check_writable(path)
    # Names of files that are not valid Unicode can reach the text as lone surrogates.
    data = text.encode("utf-8", errors="replace")
    try:
        if _is_stream(path):
            Path(path).write_bytes(data)
        else:
            _replace(*_target_and_draft(path), data)
    except OSError as error:
        raise _refusal(path, error.strerror or error) from error


def _replace(target: Path, draft: Path, data: bytes) -> None:
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
