"""A whole design file. It goes no further than the code that builds a design from it."""

import hashlib
import json
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator
from pydantic_core import PydanticCustomError

from seqinfer import catalogue
from seqinfer.spec.design import Context, DesignSection
from seqinfer.spec.estimand import Estimand
from seqinfer.spec.fields import Label, Section, Whole
from seqinfer.spec.sections import Calibration, Data, Outcome, Power, Target, TestSettings


def _of_its_type(keys: Any) -> Any:
    if not isinstance(keys, dict):
        return keys
    if keys.get("type") not in catalogue.DESIGNS:
        raise PydanticCustomError("design_type", "not a design type", {"tag": keys.get("type", "")})
    return catalogue.DESIGNS[keys["type"]].section_type.model_validate(keys)


class Spec(Section):
    """A seqinfer design file."""

    version: Annotated[Literal[1], Whole] = 1
    name: Label | None = None
    design: Annotated[DesignSection, BeforeValidator(_of_its_type)]
    outcome: Outcome = Outcome.model_construct()
    data: Data = Data.model_construct()
    test: TestSettings = TestSettings.model_construct()
    calibration: Calibration = Calibration.model_construct()
    power: Power = Power.model_construct()
    plan: Target | None = None

    @property
    def arm_count(self) -> int:
        if self.data.arms:
            return len(self.data.arms)
        return 2 if self.outcome.distribution.is_censored else self.design.least_arms

    @property
    def estimand(self) -> Estimand:
        columns = self.data.columns
        stratified = bool(columns.stratum) and self.arm_count > 1 and "a policy" not in self.design.traits
        margin = self.design.stated_margin or 0.0
        below = columns.denominator if isinstance(columns.denominator, str) else "denominator"
        return Estimand(
            self.outcome,
            self.arm_count,
            self.data.arms,
            margin,
            stratified,
            exposed=bool(columns.exposure),
            clustered=bool(columns.cluster),
            ratio_metric=f"{columns.outcome or 'outcome'} / {below}" if columns.denominator else None,
        )

    @property
    def context(self) -> Context:
        return Context(
            self.outcome,
            self.test,
            self.arm_count,
            self.design.stated_margin or 0.0,
            self.plan,
            has_reward=bool(self.data.columns.reward),
            has_period=bool(self.data.period),
        )

    def plain(self) -> dict[str, Any]:
        """Every key that has a value, as lists, dicts and scalars."""
        return {key: value for key, value in _plain(self).items() if value != {}}

    def meaning(self) -> dict[str, Any]:
        return {key: value for key, value in self.plain().items() if key != "name"}

    @cached_property
    def sha256(self) -> str:
        return digest(self.meaning())


def _plain(value: Any) -> Any:
    if isinstance(value, Section):
        fields = ((key, _plain(getattr(value, key))) for key in type(value).model_fields)
        return {key: item for key, item in fields if item is not None and item != {}}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def digest(plain: Any) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
