"""The policy of own-policy.yaml."""


def urn(counts, sums, batch):
    """Each arm starts with a ball. It gains one for each of its successes, and for each of the other's failures.

    `counts` and `sums` have a row for each simulated trial and a column for each arm.
    """
    failures = counts - sums
    balls = 1 + sums + failures[:, [1, 0]]
    return balls / balls.sum(axis=1, keepdims=True)
