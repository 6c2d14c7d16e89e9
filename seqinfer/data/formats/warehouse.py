"""What data warehouses export: Parquet, in one file or in parts, and JSON Lines."""

import io
import json
import re
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import numpy as np

from seqinfer import limits
from seqinfer.data.columns import Schema
from seqinfer.data.formats.frames import from_frame
from seqinfer.data.grid import check_width
from seqinfer.data.sheet import Sheet
from seqinfer.errors import InputError, quote
from seqinfer.source import Source, as_utf8, too_large

_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def read_parquet(source: Source, schema: Schema) -> Sheet:
    return read_parquet_parts(source.name, [Source("", source.content)], schema)


def read_parquet_parts(name: str, parts: list[Source], schema: Schema) -> Sheet:
    """The parts one after another. A folder named `column=value` on a part's path gives it that column."""
    import pandas as pd
    from pyarrow import parquet

    files = [parquet.ParquetFile(io.BytesIO(part.content)) for part in parts]
    about = [file.metadata for file in files]
    check_width(name, max(each.num_columns for each in about), sum(each.num_rows for each in about))
    groups = (each.row_group(index) for each in about for index in range(each.num_row_groups))
    if sum(group.total_byte_size for group in groups) > limits.DATA_BYTES:
        raise too_large(f"{name}, unpacked", limits.DATA_BYTES)
    frames = []
    for part, file in zip(parts, files, strict=True):
        partitions = re.findall(r"([^/=]+)=([^/]*)/", part.name)
        labels = {unquote(key): None if value == _NO_PARTITION else unquote(value) for key, value in partitions}
        frames.append(file.read().to_pandas().assign(**labels))
        if set(frames[-1].columns) != set(frames[0].columns):
            raise InputError(f"{name}: {quote(part.name)} has other columns than {quote(parts[0].name)}. Remove one.")
    kind = "Parquet" if len(parts) == 1 else f"Parquet in {len(parts):,} parts"
    return from_frame(name, pd.concat(frames) if len(frames) > 1 else frames[0], schema, kind)


def is_json_lines(content: bytes) -> bool:
    return bool(re.match(rb'(\xef\xbb\xbf)?\s*\{\s*"[^"\n]*"\s*:', content[:10_000]))


def read_json_lines(source: Source, schema: Schema) -> Sheet:
    """One object a line. A key inside another is the column `outer.inner`, and a key left out is a missing value."""
    import pandas as pd

    lines = []
    objects = []
    for line, text in enumerate(as_utf8(source, schema.data.encoding)[0].split(b"\n"), 1):
        if text.strip():
            lines.append(line)
            objects.append(_flat(_parsed(source.name, line, text)))
    check_width(source.name, len({key for each in objects for key in each}), len(objects))
    sheet = from_frame(source.name, pd.DataFrame(objects), schema, "JSON Lines")
    return replace(sheet, lines=np.array(lines), place="line")


def _parsed(name: str, line: int, text: bytes) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            raise InputError(f"{name}, line {line}: gives a key twice. Keep one.")
        return found

    try:
        found = json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict):
        raise InputError(f"{name}, line {line}: is not one JSON object. Give one a line, or save the data as CSV.")
    return found


def _flat(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = json.dumps(value) if isinstance(value, list) else value
    return flat
