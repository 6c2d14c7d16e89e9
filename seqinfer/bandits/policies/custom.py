"""A policy that is the user's own function."""

import sys
from contextlib import redirect_stdout
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, PrivateAttr

from seqinfer.bandits.policy import Policy
from seqinfer.bandits.tally import Tally
from seqinfer.errors import DesignError, InputError
from seqinfer.numerics import Array
from seqinfer.spec.code import PolicyCode, failure
from seqinfer.spec.design import Context, Problems
from seqinfer.spec.fields import Label

# Shares worked out in single precision add up to 1 within this.
_ROUNDING = 1e-4
_CONTRACT = "Given counts and sums of shape (trials, arms), it must return shares of that shape that add up to 1."


class Custom(Policy):
    function: Label | None = Field(default=None, description="Filled in from --policy, as is sha256.")
    sha256: Label | None = Field(default=None, description="The hash of the file that defines the function.")

    ignores_level: ClassVar[bool] = False
    _code: PolicyCode | None = PrivateAttr(default=None)

    def with_code(self, code: PolicyCode) -> Self:
        policy = self.filled(function=code.name, sha256=code.sha256)
        policy._code = code
        return policy

    @property
    def needs_every_arm(self) -> bool:
        return False

    @property
    def can_starve(self) -> bool:
        return not self.floor

    def problems(self, context: Context, *, stops: bool) -> Problems:
        yield from super().problems(context, stops=stops)
        code = self._code
        if code and (self.function, self.sha256) != (code.name, code.sha256):
            yield "design.policy", f"states another function or sha256 than {code} has. Give --policy that one."

    def shares_of_batch(self, tally: Tally, best: Array | None, batch: int) -> Array:
        code = self._code
        if code is None:
            raise DesignError("design.policy.rule", "custom needs its function. Add --policy FILE.py:NAME.")
        function = code.function
        counts, sums = (each.T.copy() for each in (tally.count, tally.total))
        try:
            # What it prints must not end up in the result.
            with np.errstate(all="ignore"), redirect_stdout(sys.stderr):
                shares = np.asarray(function(counts, sums, batch), float)
        except (Exception, SystemExit) as error:
            raise InputError(f"{code}: failed at batch {batch}: {failure(error, code)}. {_CONTRACT}") from None
        if shares.shape != counts.shape:
            raise InputError(f"{code}: returned the shape {shares.shape} for {counts.shape}. {_CONTRACT}")
        is_sound = (shares >= -_ROUNDING).all(axis=1) & (np.abs(shares.sum(axis=1) - 1) <= _ROUNDING)
        if not is_sound.all():
            trial = int(is_sound.argmin())
            given, summed, returned = (
                np.round(each[trial], 4).tolist() for each in (tally.count.T, tally.total.T, shares)
            )
            raise InputError(
                f"{code}: returned {returned} at batch {batch}, for the counts {given} and the sums {summed}. "
                f"{_CONTRACT} A rerun may leave an arm with no units."
            )
        shares = np.maximum(shares.T, 0)
        return shares / shares.sum(axis=0)
