"""What a simulation runs and counts: one design, or several hypotheses that share alpha."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from seqinfer import limits, result
from seqinfer.analysis import hypotheses
from seqinfer.analysis.pipeline import analyse, provenance
from seqinfer.data.tables import Statistics, Table, TrialData
from seqinfer.design import Design, Options, design_of
from seqinfer.errors import InputError, listing
from seqinfer.numerics import stream
from seqinfer.sections.wording import test_section
from seqinfer.simulation.environment import TrueEffect
from seqinfer.simulation.export import stacked, to_csv
from seqinfer.simulation.population import Population, Wishes, population_of
from seqinfer.spec.family import FamilyFile
from seqinfer.spec.load import DesignFile
from seqinfer.spec.sections import UNNAMED_ARMS

_STREAM = 9004
Effects = Sequence[float | Sequence[float]] | None


def design_to_simulate(file: DesignFile, *, stops: bool = True) -> Design:
    """The file's design, with labels for its arms if it lists none."""
    spec = file.spec
    if spec.arm_count > 1 and not spec.data.arms:
        spec = spec.model_copy(update={"data": spec.data.model_copy(update={"arms": UNNAMED_ARMS})})
    return design_of(spec, stops=stops)


def one_trial(design: Design, environment: TrueEffect, *key: int) -> Table:
    """Each trial has its own random numbers, whichever worker runs it."""
    return design.simulate(environment, stream(design.calibration.seed, _STREAM, *key))


class Subject(ABC):
    file: DesignFile | FamilyFile

    @property
    @abstractmethod
    def test(self) -> result.Test: ...

    @property
    @abstractmethod
    def outcomes(self) -> str:
        """The simulated outcomes in words."""

    @property
    def names(self) -> tuple[str, ...]:
        """The arms or hypotheses that each have a decision, if there are several."""
        return ()

    @abstractmethod
    def points(self, effects: Effects) -> list[result.Point]:
        """The true effects to simulate: those given, or else the null and those that the design names."""

    @abstractmethod
    def counts(self, point: result.Point, index: int) -> dict[str, int]:
        """What one trial adds to each tally."""

    @abstractmethod
    def as_csv(self, point: result.Point) -> str:
        """One trial, as a file that the design can read."""


def _given(effects: Sequence[float | Sequence[float]]) -> list[result.Point]:
    return [tuple(map(float, each)) if isinstance(each, Sequence) else float(each) for each in effects]


def _check_possible(point: result.Point, design: Design) -> None:
    if not (np.abs(point) < limits.MAGNITUDE).all() or (design.estimand.is_ratio and not np.min(point) > 0):
        raise InputError(f"the effect {point} is not possible. Give a number, or a positive one for a ratio.")


def _is_null(design: Design, effect: float) -> bool:
    gap = effect - (design.test.null_value or 0.0)
    return design.test.side * gap <= 0 if design.test.side else gap == 0


def _verdict_counts(tested: result.Result) -> dict[str, int]:
    rejected = tested.decision == "reject"
    return {
        "rejected": int(rejected),
        "rejected without caveat": int(rejected and not tested.caveat),
        "n": tested.statistic.n or 0,
        "unanswered": int(tested.decision is None),
    }


def _counts_of_each(decisions: Mapping[str, result.Decision | None], nulls: Sequence[bool]) -> dict[str, int]:
    rejected = {name: decision == "reject" for name, decision in decisions.items()}
    falsely = any(each and is_null for each, is_null in zip(rejected.values(), nulls, strict=False))
    return {"falsely rejected": int(falsely), **{f"rejected: {name}": int(each) for name, each in rejected.items()}}


@dataclass(frozen=True)
class OneDesign(Subject):
    file: DesignFile
    design: Design
    population: Population
    provenance: result.Provenance

    @property
    def test(self) -> result.Test:
        return test_section(self.design.estimand, self.design.test)

    @property
    def outcomes(self) -> str:
        return self.population.describe()

    @property
    def _by_arm(self) -> bool:
        return "a shared control" in self.design.section.traits

    @property
    def names(self) -> tuple[str, ...]:
        return (self.design.estimand.arms or ())[1:] if self._by_arm else ()

    def points(self, effects: Effects) -> list[result.Point]:
        design = self.design
        estimand = design.estimand
        test = design.test
        if not effects:
            null: result.Point = test.null_vector or test.null_value or 0.0
            if self._by_arm and test.null_value != float(estimand.is_ratio):
                null = (test.null_value or 0.0,) * len(self.names)
            planned = (design.target.effect,) if design.target else ()
            return list(dict.fromkeys([null, *(design.power.effects or planned)]))
        length = len(estimand.coefficients) if estimand.outcome.measure == "regression" else estimand.arm_count
        points = _given(effects)
        for point in points:
            if isinstance(point, tuple) and self._by_arm and len(point) != len(self.names):
                raise InputError(f"the effect {list(point)} needs one number for each of {listing(self.names)}.")
            if isinstance(point, tuple) and not self._by_arm and (not test.null_vector or len(point) != length):
                raise InputError(
                    f"the effect {list(point)} is a list, which needs a point null of the same length in the design."
                )
            _check_possible(point, design)
        return points

    def _environment(self, point: result.Point) -> TrueEffect:
        return TrueEffect(self.design.estimand, self.population, point, self._by_arm)

    def counts(self, point: result.Point, index: int) -> dict[str, int]:
        design = self.design
        environment = self._environment(point)
        options = Options(
            brief=True,
            truth=0.0 if isinstance(point, tuple) else design.estimand.to_drift(point),
            truths=tuple(map(design.estimand.to_drift, environment.arm_effects)) if self._by_arm else None,
            key=index + 1,
        )
        analysis = analyse(design, TrialData(one_trial(design, environment, index)), options, self.provenance)
        tested = analysis.result
        counts = _verdict_counts(tested)
        counts |= {"covered": int(bool(analysis.covers)), "with interval": int(analysis.covers is not None)}
        if self._by_arm:
            nulls = [_is_null(design, effect) for effect in environment.arm_effects]
            counts |= _counts_of_each({each.arm: each.decision for each in tested.contrasts}, nulls)
        ordinary = next((each for each in tested.comparisons if each.method == "ordinary"), None)
        if ordinary:
            counts["with ordinary"] = 1
            counts["ordinary rejected"] = int(bool(ordinary.p_value and ordinary.p_value <= tested.test.alpha))
        if ordinary and not isinstance(point, tuple) and not self._by_arm:
            lower = -math.inf if ordinary.lower is None else ordinary.lower
            upper = math.inf if ordinary.upper is None else ordinary.upper
            counts["ordinary covered"] = int(lower <= point <= upper)
        return counts

    def as_csv(self, point: result.Point) -> str:
        with self.file.locating("the simulated trial"):
            return to_csv(one_trial(self.design, self._environment(point), 0), self.design)


@dataclass(frozen=True)
class SeveralHypotheses(Subject):
    """Each has data of its own, independent of the others', and goes on to its last look."""

    file: FamilyFile
    members: dict[str, OneDesign]

    @property
    def test(self) -> result.Test:
        return hypotheses.test_section(self.file.spec)

    @property
    def outcomes(self) -> str:
        return "independent outcomes for each hypothesis, at every one of its looks"

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.members)

    def points(self, effects: Effects) -> list[result.Point]:
        designs = [member.design for member in self.members.values()]
        if not effects:
            nulls = tuple(design.test.null_value or 0.0 for design in designs)
            planned = tuple(
                design.target.effect if design.target else null for design, null in zip(designs, nulls, strict=True)
            )
            return list(dict.fromkeys([nulls, planned]))
        points: list[result.Point] = [
            each if isinstance(each, tuple) else (each,) * len(designs) for each in _given(effects)
        ]
        for point in points:
            if np.size(point) != len(designs):
                raise InputError(f"the effect {point} needs one number for each of {listing(self.names)}.")
            for effect, design in zip(np.ravel(point).tolist(), designs, strict=True):
                _check_possible(effect, design)
        return points

    def _tables(self, point: result.Point, index: int) -> dict[str, Table]:
        tables = {}
        for place, ((name, member), effect) in enumerate(
            zip(self.members.items(), np.ravel(point).tolist(), strict=True)
        ):
            with member.file.locating("the simulated trial"):
                tables[name] = one_trial(
                    member.design, TrueEffect(member.design.estimand, member.population, effect), index, place
                )
        return tables

    def counts(self, point: result.Point, index: int) -> dict[str, int]:
        data = {
            name: TrialData(table, layout="statistics" if isinstance(table, Statistics) else "rows")
            for name, table in self._tables(point, index).items()
        }
        tested = hypotheses.analyse(self.file, data, Options(brief=True, truth=0.0, key=index + 1)).result
        own = tested.hypotheses or {}
        nulls = [
            _is_null(member.design, effect)
            for member, effect in zip(self.members.values(), np.ravel(point).tolist(), strict=True)
        ]
        counts = _verdict_counts(tested) | {"n": max(each.statistic.n or 0 for each in own.values())}
        return counts | _counts_of_each({name: each.decision for name, each in own.items()}, nulls)

    def as_csv(self, point: result.Point) -> str:
        return stacked([(table, self.members[name].design) for name, table in self._tables(point, 0).items()])


def _one_design(file: DesignFile, wishes: Wishes, *, stops: bool = True) -> OneDesign:
    with file.locating():
        design = design_to_simulate(file, stops=stops)
        return OneDesign(file, design, population_of(design, *wishes), provenance(file))


def subject_of(file: DesignFile | FamilyFile, wishes: Wishes) -> Subject:
    if isinstance(file, DesignFile):
        return _one_design(file, wishes)
    if any(each is not None for each in wishes):
        raise InputError(
            "several hypotheses take their outcomes from their own plan and power sections. Leave those options out."
        )
    return SeveralHypotheses(
        file, {name: _one_design(member, wishes, stops=False) for name, member in file.spec.members.items()}
    )
