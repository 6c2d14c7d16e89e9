"""From bytes to a Sheet. A file's format is told by its first bytes, and never by its name."""

import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from seqinfer import limits
from seqinfer.data.columns import Schema
from seqinfer.data.delimited import read_delimited
from seqinfer.data.formats import packages, warehouse, workbooks
from seqinfer.data.sheet import Sheet
from seqinfer.errors import InputError, listing, quote
from seqinfer.source import PARQUET_MARK, Source, is_part, too_large

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_OLD_STATA = tuple(bytes([version, order, 1, 0]) for version in range(108, 116) for order in (1, 2))
_FORMATS: dict[str, tuple[tuple[bytes, ...], Callable[[Source, Schema], Sheet]]] = {
    "xlsx": (_ZIP, workbooks.read_xlsx),
    "xls": ((b"\xd0\xcf\x11\xe0",), workbooks.read_xls),
    "Parquet": ((PARQUET_MARK + b"\x15",), warehouse.read_parquet),
    "Stata": ((b"<stata_dta>", *_OLD_STATA), packages.read_stata),
    "SAS transport": ((b"HEADER RECORD*******LIB",), packages.read_transport),
    "SAS": ((bytes(12) + b"\xc2\xea\x81\x60",), packages.read_sas),
    "SPSS": ((b"$FL2", b"$FL3"), packages.read_spss),
}


def read_sheet(source: Source, schema: Schema) -> Sheet:
    if source.content.startswith(b"\x1f\x8b"):
        sheet = _unpacked(_gunzipped(source), schema)
        return replace(sheet, facts=sheet.facts | {"compression": "gzip"})
    if source.content.startswith(_ZIP):
        with _reading(source.name, "a zip or xlsx file"), zipfile.ZipFile(io.BytesIO(source.content)) as archive:
            is_workbook = "[Content_Types].xml" in archive.namelist()
            members = [] if is_workbook else _members(source.name, archive)
        if not is_workbook:
            return _from_members(source.name, members, schema)
    return _unpacked(source, schema)


def _unpacked(source: Source, schema: Schema) -> Sheet:
    for kind, (marks, reader) in _FORMATS.items():
        if source.content.startswith(marks):
            with _reading(source.name, kind):
                return reader(source, schema)
    if warehouse.is_json_lines(source.content):
        return warehouse.read_json_lines(source, schema)
    return read_delimited(source, schema)


@contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    # The libraries raise almost any type for a damaged file.
    except Exception as error:
        raise InputError(f"{name}: cannot be read as {kind} ({quote(error)}). Save it again, or as CSV.") from None


def _gunzipped(source: Source) -> Source:
    try:
        # Measured first and kept after, so that a small file cannot fill the memory.
        with gzip.GzipFile(fileobj=io.BytesIO(source.content)) as file:
            if file.seek(limits.DATA_BYTES + 1) > limits.DATA_BYTES:
                raise too_large(f"{source.name}, unpacked", limits.DATA_BYTES)
        return Source(source.name, gzip.decompress(source.content))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source.name}: is a damaged gzip file ({error}). Copy or compress it again.") from None


def _members(name: str, archive: zipfile.ZipFile) -> list[Source]:
    """The files of an archive by name, with part-2 before part-10."""
    listed = [member for member in archive.infolist() if not member.is_dir() and is_part(member.filename)]
    if sum(member.file_size for member in listed) > limits.DATA_BYTES:
        raise too_large(f"{name}, unpacked", limits.DATA_BYTES)
    listed.sort(key=lambda member: re.sub(r"\d+", lambda digits: digits[0].zfill(20), member.filename))
    return [Source(member.filename, archive.read(member)) for member in listed]


def _from_members(name: str, members: list[Source], schema: Schema) -> Sheet:
    if members and all(member.content.startswith(PARQUET_MARK) for member in members):
        with _reading(name, "Parquet"):
            return warehouse.read_parquet_parts(name, members, schema)
    if len(members) != 1:
        held = listing(quote(member.name) for member in members) or "no file"
        raise InputError(f"{name}: holds {held}. Give one data file, or the parts of one Parquet table.")
    sheet = _unpacked(Source(name, members[0].content), schema)
    return replace(sheet, facts=sheet.facts | {"compression": "zip", "member": members[0].name})
