"""The user's own policy function. It comes only from `--policy` or the API, so a design file alone never runs code."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from seqinfer import limits, threads
from seqinfer.errors import InputError, quote
from seqinfer.source import read_source

PolicyFunction = Callable[[Any, Any, int], Any]


@dataclass(frozen=True)
class PolicyCode:
    name: str
    #: That of the file which defines it.
    sha256: str
    path: str = ""
    #: The file's bytes, which travel to any worker; or else the function itself.
    content: bytes = field(default=b"", repr=False, compare=False)
    given: PolicyFunction | None = field(default=None, repr=False)

    @property
    def function(self) -> PolicyFunction:
        return self.given or _defined_in(self)

    def __str__(self) -> str:
        return f"{self.path}:{self.name}" if self.path else self.name


def policy_code(policy: str | PolicyFunction | None) -> PolicyCode | None:
    """From `FILE.py:NAME`, or from a function."""
    if policy is None:
        return None
    threads.keep_to_one()
    if callable(policy):
        return PolicyCode(getattr(policy, "__name__", type(policy).__name__), _hash_of(policy), given=policy)
    path, _, name = str(policy).rpartition(":")
    if not (path and name.isidentifier()):
        raise InputError(f"--policy: {quote(policy)} names no function. Write it as FILE.py:NAME.")
    source = read_source(path, limits.DESIGN_BYTES)
    return PolicyCode(name, source.sha256, path, source.content)


def _hash_of(function: PolicyFunction) -> str:
    """That of its file; or where it has none, as in a notebook, that of its compiled body."""
    try:
        content = Path(inspect.getsourcefile(function) or "").read_bytes()
    except (TypeError, OSError):
        content = _compiled(getattr(function, "__code__", None))
    return hashlib.sha256(content).hexdigest()


def _compiled(part: object) -> bytes:
    """The instructions leave out the numbers and names that they use, and those can be all that a change touches."""
    if isinstance(part, CodeType):
        return b"\0".join([part.co_code, *map(_compiled, (*part.co_names, *part.co_consts))])
    return repr(sorted(map(repr, part)) if isinstance(part, frozenset) else part).encode()


@lru_cache(maxsize=8)
def _defined_in(code: PolicyCode) -> PolicyFunction:
    module = ModuleType(f"_policy_{code.sha256[:16]}")
    module.__file__ = code.path
    # Dataclasses look their own module up.
    sys.modules[module.__name__] = module
    # It may import the files beside it, though not in the place of an installed module.
    sys.path.append(str(Path(code.path).resolve().parent))
    try:
        with redirect_stdout(sys.stderr):
            exec(compile(code.content, code.path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{code.path}: could not be run: {failure(error, code)}. Correct it.") from None
    function = getattr(module, code.name, None)
    if not callable(function):
        raise InputError(f"{code.path}: defines no function {quote(code.name)}. Correct --policy.")
    return function


def failure(error: BaseException, code: PolicyCode) -> str:
    """An error of the user's code in words, with its line in the user's file."""
    line = None
    trace = error.__traceback__
    while trace:
        line = trace.tb_lineno if trace.tb_frame.f_code.co_filename == code.path else line
        trace = trace.tb_next
    return f"{type(error).__name__}: {str(error)[:200]}" + (f" (line {line})" if line else "")
