"""When two labels are the same label."""

import re
import unicodedata
from functools import lru_cache

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
_WHOLE = re.compile(r"(-?\d+)\.0+")


def tidy(text: str) -> str:
    """Text with compatibility characters folded, and without invisible characters or stray spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE)
    return " ".join(text.split())


def label_key(text: str) -> str:
    """What is compared: letter case and spacing do not count, and 1.0 is 1."""
    key = tidy(text).casefold()
    whole = _WHOLE.fullmatch(key)
    return whole[1] if whole else key


@lru_cache(maxsize=1024)
def header_key(name: str) -> str:
    """What is compared in a column's name: spaces, underscores, dots and hyphens are all one."""
    return re.sub(r"[\s_.-]+", " ", tidy(name).casefold()).strip()
