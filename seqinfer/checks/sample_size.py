"""Is the trial large enough for a large-sample test?"""

from seqinfer.checks.base import Finding, Observed, not_checked, passed

# Size and coverage have been simulated down to these numbers.
_FEWEST_SURVIVAL_EVENTS = 20
_FEWEST_EVENTS = 5
_FEWEST_UNITS = 10
_FEWEST_CLUSTERS = 4
# With fewer events a coefficient, a fitted ratio is biased away from 1 and its test is liberal.
_EVENTS_A_COEFFICIENT = 5
_OUTSIDE = "outside the range that has been validated"


def check(observed: Observed) -> Finding:
    """Units or events against the least that simulations vouch for."""
    kind = observed.outcome.distribution
    totals = observed.totals
    if observed.exact:
        return passed("The test is exact at any size.")
    if sparse := _too_many_coefficients(observed):
        return sparse
    if observed.events is not None:
        if observed.events < _FEWEST_SURVIVAL_EVENTS:
            return _doubt(f"Fewer than {_FEWEST_SURVIVAL_EVENTS} events is {_OUTSIDE}; the normal law may fit poorly.")
        return passed(f"There are {observed.events:,.0f} events.")
    if totals is None:
        return not_checked("The file does not give the arms' sizes.")
    count = totals.count[-1]
    mean = totals.mean[-1]
    if observed.outcome.by_delta_method:
        if count.min() < _FEWEST_CLUSTERS:
            return _doubt(f"An arm has fewer than {_FEWEST_CLUSTERS} clusters or units, which is {_OUTSIDE}.")
        return passed(f"Every arm has at least {count.min():,.0f} clusters or units.")
    if kind.counts_events:
        events = round(float((kind.rarer_rate(mean) * count).min()))
        if events < _FEWEST_EVENTS:
            return _doubt(
                f"An arm has fewer than {_FEWEST_EVENTS} events or non-events, which is {_OUTSIDE}; the interval is "
                "rough."
            )
        return passed(f"Every arm has at least {events:,} events{' and non-events' * kind.is_binary}.")
    if count.min() < _FEWEST_UNITS:
        return _doubt(
            f"An arm has fewer than {_FEWEST_UNITS} observations, so the answer rests on the outcomes being close to "
            "normal."
        )
    return passed(f"Every arm has at least {count.min():,.0f} observations.")


def _too_many_coefficients(observed: Observed) -> Finding | None:
    totals = observed.totals
    if not observed.coefficients:
        return None
    events = observed.events or 0.0
    if totals is not None:
        events = float((observed.outcome.distribution.rarer_rate(totals.mean) * totals.count).sum())
    if observed.coefficients < 2 or events >= _EVENTS_A_COEFFICIENT * observed.coefficients:
        return None
    return Finding(
        "doubtful",
        f"The model has {observed.coefficients:,} coefficients for {events:,.0f} events, so its ratio can be biased "
        "away from 1. Use fewer covariates, or strata alone.",
        rests_on="a model with few events a coefficient",
    )


def _doubt(detail: str) -> Finding:
    return Finding("doubtful", detail)
