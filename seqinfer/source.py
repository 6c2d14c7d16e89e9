"""Input as named bytes, and bytes as UTF-8 text."""

import codecs
import hashlib
import io
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from seqinfer import limits
from seqinfer.errors import InputError

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: From this size, reading and hashing take long enough to be worth a thread.
LARGE_BYTES = 2_000_000
PARQUET_MARK = b"PAR1"
FALLBACK_ENCODING = "windows-1252 (assumed)"


@dataclass(frozen=True)
class Source:
    name: str
    content: bytes

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()


def too_large(name: str, limit: int) -> InputError:
    return InputError(f"{name}: larger than the limit of {limit // 2**20:,} MiB. Check that it is the right file.")


def _read_stream(stream: BinaryIO, limit: int) -> bytes:
    """Up to just past the limit. Asking for that much at once would reserve it all."""
    content = io.BytesIO()
    while content.tell() <= limit and (piece := stream.read(2**20)):
        content.write(piece)
    return content.getvalue()


def read_source(path: PathLike, limit: int) -> Source:
    """Read a file, or standard input for '-'."""
    name = os.fspath(path)
    try:
        if name == "-":
            name = "standard input"
            content = _read_stream(sys.stdin.buffer, limit)
        else:
            with open(name, "rb") as file:
                size = os.fstat(file.fileno()).st_size
                if size > limit:
                    raise too_large(name, limit)
                # A pipe reports no size.
                content = file.read() if size else _read_stream(file, limit)
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: cannot be read ({getattr(error, 'strerror', error)}). Check the path.") from None
    if len(content) > limit:
        raise too_large(name, limit)
    return Source(name, content)


def is_part(path: str) -> bool:
    """Whether a file in a folder or an archive may hold data. Systems hide their own, as with _SUCCESS and .crc."""
    *folders, name = path.split("/")
    return not name.startswith((".", "_")) and not any(each[:1] in "._" and "=" not in each for each in folders)


def read_data(path: PathLike) -> Source:
    """Read a data file. A folder of Parquet parts becomes a zip archive, whose bytes depend on its files alone."""
    if not os.path.isdir(path):
        return read_source(path, limits.DATA_BYTES)
    import zipfile

    folder = Path(path)
    names = sorted(each.relative_to(folder).as_posix() for each in folder.rglob("*") if each.is_file())
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in filter(is_part, names):
            part = read_source(folder / name, limits.DATA_BYTES)
            if not part.content.startswith(PARQUET_MARK):
                raise InputError(f"{folder}: is a folder, and {name} in it is not Parquet. Give the path of one file.")
            if packed.tell() + len(part.content) > limits.DATA_BYTES:
                raise too_large(str(folder), limits.DATA_BYTES)
            member = zipfile.ZipInfo(name)
            member.create_system = 0
            archive.writestr(member, part.content)
    return Source(os.fspath(path), packed.getvalue())


def read_ahead(path: str) -> Callable[[], Source | str]:
    """Start reading and hashing a large file while the caller imports its libraries. Any other path stays a path."""
    if not os.path.isfile(path) or os.path.getsize(path) < LARGE_BYTES:
        return lambda: path
    from concurrent.futures import ThreadPoolExecutor

    def read() -> Source:
        source = read_data(path)
        _ = source.sha256
        return source

    pool = ThreadPoolExecutor(1)
    reading = pool.submit(read)
    pool.shutdown(wait=False)
    return reading.result


def as_utf8(source: Source, encoding: str | None = None) -> tuple[bytes, str]:
    """The text as UTF-8 with newline line ends, and the encoding that it came in."""
    content = source.content
    found = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if content.startswith(codecs.BOM_UTF8):
        content = content[3:]
        found = "utf-8"
    is_ascii = content.isascii()
    found = found or encoding or _unmarked_encoding(content, is_ascii)
    try:
        if found == FALLBACK_ENCODING:
            content = content.decode("cp1252", errors="replace").encode()
        elif found != "utf-8" or not is_ascii:
            content = content.decode(found).lstrip("\ufeff").encode()
    except (UnicodeError, LookupError):
        raise InputError(
            f"{source.name}: is not {found} text. Save it as UTF-8, or correct data.encoding in the design."
        ) from None
    if b"\0" in content:
        raise InputError(f"{source.name}: holds binary data, not text. Save it as plain UTF-8 text.")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(b"\x1a"), found


def _unmarked_encoding(content: bytes, is_ascii: bool) -> str:
    head = content[:2000]
    for name, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if zeros.count(0) > len(zeros) / 2:
            return name
    try:
        if not is_ascii:
            content.decode()
    except UnicodeError:
        return FALLBACK_ENCODING
    return "utf-8"
