"""The errors that seqinfer raises on purpose, each with its exit code."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType


class SeqinferError(Exception):
    """Base of every deliberate error. The message is written for the user."""

    exit_code = 70


class InputError(SeqinferError):
    """A bad design, data file or option. The message gives the place, the value and the remedy."""

    exit_code = 2


class LockError(SeqinferError):
    """The design does not mean what its lock file says."""

    exit_code = 3


class SolverError(SeqinferError):
    """A numerical method failed, so there is no number to report."""


class DesignError(InputError):
    """A fault of one design key that shows only once the design is worked out or meets the data."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(key, message)
        self.key = key
        self.message = message

    def __str__(self) -> str:
        return f"{self.key}: {self.message}"


class DataError(InputError):
    """A fault of the data as a whole, raised by code that does not know the file's name."""


class TooEarlyError(DataError):
    """The data say nothing yet, though some `looks` may have been taken. That is no fault in a trial under way."""

    def __init__(self, message: str, looks: int = 0) -> None:
        super().__init__(message)
        self.looks = looks


class NoLinesError(InputError):
    """`data.where` asks only for values that no line has."""


class PlacedDataError(InputError):
    """The same, once the file has been named."""


def quote(value: object) -> str:
    """A user's value, short enough for a message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(items: Iterable[object], most: int = 10) -> str:
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def suggest(word: str, choices: Iterable[str]) -> str:
    """' Did you mean ...?' if one of the choices is close to the word, else nothing."""
    close = get_close_matches(word[:100].casefold(), list(choices), n=1, cutoff=0.6)
    return f" Did you mean {close[0]!r}?" if close else ""


class WorkersLostError(SeqinferError):
    """Worker processes or a cluster failed before the work was done."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the package {module}. In your clone of seqinfer, run: pip install '.[{extra}]'"
        ) from None
