"""The file in which a run keeps its finished rows, and from which the next run resumes."""

import contextlib
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import filelock

from .._io.sources import read_bytes
from .._io.writing import check_writable, write_atomically
from . import fit_csv, fit_table
from .fit_csv import Contents, Record
from .fit_table import FitRow

_LOCK_SECONDS = 300  # A run holds the lock only while it writes.


class TableFile:
    """A table of fits that other runs, and a spreadsheet, may be using too.

    Every change is made under a lock, to the file as it then is. Rows are appended if the header
    is still ours; any other change replaces the file in one step. While the table cannot be
    written, as when a spreadsheet on Windows has it open, rows wait in a second table beside it.
    """

    def __init__(self, path: str | os.PathLike[str], columns: list[str]) -> None:
        check_writable(path)
        self._path = Path(path).expanduser().resolve()
        special = self._path.exists() and not self._path.is_file()
        if special or self._path.suffix.lower() in (".xlsx", ".xls", ".json", ".parquet", ".gz"):
            raise ValueError(f"out must name an ordinary CSV file, got {os.fspath(path)!r}")
        self._pending = self._path.with_name(f"{self._path.name}.pending")
        self._no_rows = Contents(columns, [], [], [])
        self._warned = False
        with self._locked():
            self._contents = self._merged([])
            try:
                # This drops a torn line, adds new columns, and undoes a spreadsheet's dialect.
                self._replace(self._contents)
            except ValueError as error:
                if not isinstance(error.__cause__, PermissionError):
                    raise
                self._warn(error)
        self._saved = _identities(self._contents.records)

    def labels(self) -> list[str]:
        """The different cells of the column `options`."""
        return sorted({each.row["options"] for each in self._contents.records if each.intact})

    def fits(self, options: str) -> list[FitRow]:
        """The rows with these options that are as they were written, less the failures."""
        return [
            row
            for row in (record.row for record in self._contents.records if record.intact)
            if row["options"] == options and row["status"] != "failed"
        ]

    def append(self, rows: Iterable[FitRow]) -> None:
        """Put the rows that are new on the disk itself before returning."""
        new = [row for row in rows if _identity(row) not in self._saved]
        if not new:
            return
        with self._locked():
            try:
                if self._pending.exists() or not _appended(self._path, self._contents, new):
                    self._path.open("ab").close()  # If it is held, fail before parsing it all.
                    self._replace(self._merged(new))
            except (OSError, ValueError) as error:
                if not _appended(self._pending, self._no_rows, new):
                    self._set_aside(new)
                self._warn(error)
        self._saved |= set(map(_identity, new))

    def finish(self, rows: list[FitRow]) -> None:
        """Tidy the table, and restore any of the run's rows that a spreadsheet has saved over."""
        with self._locked():
            try:
                self._replace(_tidied(self._merged(rows), rows))
            except ValueError as error:
                self._set_aside(rows)
                self._warn(error)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """The system releases this lock if the process is killed."""
        try:
            with filelock.FileLock(self._path.with_name(f".{self._path.name}.lock"), _LOCK_SECONDS):
                yield
        except filelock.Timeout:
            raise ValueError(
                f"cannot write {self._path}: another run has kept it locked for {_LOCK_SECONDS} s"
            ) from None
        except OSError as error:
            raise ValueError(f"cannot write {self._path}: {error.strerror or error}") from error

    def _merged(self, rows: list[FitRow]) -> Contents:
        """The table as it is now, with the rows that were waiting and these."""
        return _joined(_joined(_read(self._path), _read(self._pending)), self._table_of(rows))

    def _replace(self, contents: Contents) -> None:
        text = fit_csv.text(contents)
        if not _begins_with(self._path, text, whole=True):
            write_atomically(self._path, text)
        self._contents = contents
        with contextlib.suppress(OSError):
            self._pending.unlink()

    def _set_aside(self, rows: list[FitRow]) -> None:
        contents = _joined(_read(self._pending), self._table_of(rows))
        write_atomically(self._pending, fit_csv.text(contents))

    def _table_of(self, rows: list[FitRow]) -> Contents:
        return Contents(fit_table.optional(self._no_rows.optional, *rows), [], _records(rows), [])

    def _warn(self, error: Exception) -> None:
        if not self._warned:
            self._warned = True
            warnings.warn(
                f"{self._path.name} cannot be updated; is it open in a spreadsheet? New fits are "
                f"kept in {self._pending}, and move into the table once this run or the next can "
                f"write to it. ({error})",
                stacklevel=4,
            )


def _read(path: Path) -> Contents:
    if not path.exists() or not path.stat().st_size:
        return Contents([], [], [], [])
    try:
        data = read_bytes(path)
        if data.startswith(b"PK"):
            raise ValueError("it is a workbook or an archive, not CSV")
        return fit_csv.parse(data)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}. It is left as it is") from None


def _begins_with(path: Path, text: str, *, whole: bool = False) -> bool:
    data = text.encode(errors="replace")
    try:
        with path.open("rb") as file:
            return file.read(len(data) + whole) == data
    except OSError:
        return False


def _appended(path: Path, layout: Contents, rows: list[FitRow]) -> bool:
    """Append rows, if the file has the header of `layout`, columns for them, and no torn line."""
    header = fit_csv.text(layout._replace(records=[]))
    if not _begins_with(path, header) or set(fit_table.optional(*rows)) - set(layout.optional):
        return False
    with path.open("r+b") as file:
        file.seek(-1, os.SEEK_END)
        if file.read() != b"\n":
            return False
        file.write(fit_csv.body(layout, _records(rows)).encode())
        file.flush()
        os.fsync(file.fileno())
    return True


def _records(rows: list[FitRow]) -> list[Record]:
    return [Record(row, fit_csv.checksum(row)) for row in {r["key"]: r for r in rows}.values()]


def _identity(row: FitRow) -> tuple[str, str]:
    """The key is not enough, since a fit that is made again keeps its key."""
    return row["key"], fit_csv.checksum(row)


def _identities(records: list[Record]) -> set[tuple[str, str]]:
    return {(record.row["key"], record.check) for record in records if record.intact}


def _joined(table: Contents, more: Contents) -> Contents:
    """`table` with the columns and rows of `more` that it lacks."""
    known = _identities(table.records) if more.records else set()
    return table._replace(
        optional=fit_table.optional(table.optional, more.optional),
        records=table.records + [r for r in more.records if _identity(r.row) not in known],
    )


def _tidied(table: Contents, rows: list[FitRow]) -> Contents:
    """Sorted by date, with one row for each key, less the failures that `rows` tried again."""
    latest: dict[str, Record] = {}
    current = set(map(_identity, rows))
    for record in table.records:
        # Of two rows with one key this run's wins, or else the later. The user's notes stay.
        pair = latest.get(record.row["key"], record), record
        loser, winner = sorted(
            pair, key=lambda each: _identity(each.row) in current and each.intact
        )
        notes = {name: loser.row[name] for name in table.added if name in loser.row}
        latest[record.row["key"]] = Record(notes | winner.row, winner.check)
    keys, tried = {row["key"] for row in rows}, _attempts(rows)
    kept = [
        record
        for key, record in latest.items()
        if key in keys
        or record.row["status"] != "failed"
        or (record.row["name"], fit_table.date_of(record.row)) not in tried
    ]
    kept.sort(key=lambda record: (fit_table.date_of(record.row) or "~", record.row["name"]))
    return table._replace(records=kept)


def _attempts(rows: list[FitRow]) -> set[tuple[str, str]]:
    """The names and dates under which these surfaces may have failed before.

    A file that fails has no date yet, and no underlying in brackets after its name.
    """
    return {
        (name, date)
        for row in rows
        for name in (row["name"], row["name"].rsplit(" (", 1)[0])
        for date in (fit_table.date_of(row), "")
    }
