"""Finished rows, on disk as soon as they exist, so that an interrupted batch can go on."""

import hashlib
import json
import sys
import tempfile
from pathlib import Path
from types import TracebackType
from typing import IO, Self

from seqinfer.batch.trials import Row
from seqinfer.errors import InputError
from seqinfer.output import cannot_write

_HEADER = b'{"seqinfer_journal": 1}\n'


def journal_path(output: Path) -> Path:
    return output.with_name(output.name + ".journal")


def _hash_of(table: Path) -> str:
    with table.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _opened(path: Path | None) -> IO[bytes]:
    return tempfile.TemporaryFile(buffering=0) if path is None else path.open("a+b", buffering=0)


def _locked(file: IO[bytes]) -> bool:
    """Take the file for this run, unless another has it. The system lets go when the run ends, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            # A lock here would also bar reading, so it is on a byte far past the end.
            file.seek(2**62)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some network file systems have no locks, and that should not stop a run.
        return not isinstance(error, BlockingIOError | PermissionError)
    return True


class Journal:
    """One JSON line a row, under its trial's fingerprint. Without a path it is a temporary file."""

    def __init__(self, path: Path | None, resume: bool) -> None:
        self.path = path or Path(tempfile.gettempdir())
        #: Where the rows of an earlier run start, by fingerprint.
        self.earlier: dict[str, int] = {}
        try:
            self._file = _opened(path)
            if path and not _locked(self._file):
                self._file.close()
                raise InputError(
                    f"{path}: another run is writing to it. Wait for that to end, or give another --output."
                )
            self._end = self._recover(path) if path and resume else 0
            self._file.truncate(self._end)
        except OSError as error:
            raise cannot_write(self.path, error) from None
        if not self._end:
            self._append(_HEADER)

    def _recover(self, path: Path) -> int:
        """Index the whole lines, and return where they end: a kill or a full disk can leave part of one."""
        with path.open("rb") as file:
            first = file.readline(len(_HEADER))
            if not _HEADER.startswith(first):
                raise InputError(f"{path}: is not a seqinfer journal. Move it, or give another --output.")
            end = len(first) if first == _HEADER else 0
            for line in file:
                try:
                    fingerprint, row = json.loads(line)
                except (ValueError, TypeError):
                    break
                if not line.endswith(b"\n"):
                    break
                # An error is tried again, since its cause may have passed.
                if row.get("status") != "error":
                    self.earlier[fingerprint] = end
                end += len(line)
        return end

    def _append(self, content: bytes) -> int:
        start = self._end
        try:
            self._file.seek(start)
            while content:
                written = self._file.write(content)
                content = content[written:]
                self._end = self._end + written
        except OSError as error:
            raise InputError(f"{cannot_write(self.path, error)} Then add --resume to go on.") from None
        return start

    def add(self, fingerprint: str, row: Row) -> int:
        return self._append(json.dumps([fingerprint, row], allow_nan=False).encode() + b"\n")

    def note_table(self, table: Path) -> None:
        """Record that a later run may replace the table as it now stands."""
        self.add(_hash_of(table), {})

    def wrote(self, table: Path) -> bool:
        """Whether the table is as an earlier run left it, so that replacing it loses nothing."""
        return _hash_of(table) in self.earlier

    def row_at(self, offset: int) -> Row:
        self._file.seek(offset)
        content = b""
        while b"\n" not in content and (more := self._file.read(2048)):
            content += more
        return json.loads(content.partition(b"\n")[0])[1]

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._file.close()
