"""The test of one among several hypotheses: it rejects if any look so far has crossed its bound."""

from dataclasses import replace
from itertools import accumulate

from seqinfer import result
from seqinfer.inference.hypothesis import TestResult
from seqinfer.sections.verdict import Presenter

#: The p-value of a look that has no test, or none that could reject. Like any repeated one, it stands for that or more.
_NO_TEST = 0.5


def analysis(base: result.Result, presenter: Presenter, repeated: list[TestResult | None]) -> result.Analysis:
    """The interval is the last look's, unless an earlier look rejects and that one does not."""
    p_values = tuple(accumulate((each.p_value if each else _NO_TEST for each in repeated), min, initial=_NO_TEST))[1:]
    tests = [each for each in repeated if each]
    base = replace(base, test=replace(base.test, method="repeated"), effect=replace(base.effect, basis="unadjusted"))
    if not tests:
        untested = TestResult(_NO_TEST, 1e-6, covers=True)
        return result.Analysis(
            presenter.concluded(base, untested, simulated=False), True, sequential_p=p_values or (_NO_TEST,)
        )
    least = min(tests, key=lambda each: each.p_value)
    shown = least if least.p_value <= presenter.hypothesis.alpha < tests[-1].p_value else tests[-1]
    tested = replace(shown, p_value=least.p_value, error=least.error)
    return result.Analysis(presenter.concluded(base, tested, simulated=False), tested.covers, sequential_p=p_values)
