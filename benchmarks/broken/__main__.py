"""Size, coverage and warnings on trials that break an assumption, and on sound trials for comparison."""

import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks.broken.scenarios import TABLES
from benchmarks.broken.study import verdicts
from benchmarks.common import arguments, print_table

_SIZE = ("ordinary rejected", "rejected", "rejected low", "rejected high", "rejected with no caveat", "warned")
COLUMNS = {
    "stopping": _SIZE,
    "bandits": ("ordinary rejected", "rejected", "rejected with no caveat", "warned"),
    "honest-logs": ("not followed",),
    "randomization": ("rejected", "covered"),
    "power": ("rejected", "covered"),
    "sound": ("ordinary rejected", "rejected", "covered", "warned"),
    "large-effects": ("covered",),
    "protocols": ("rejected", "warned", "power", "coverage"),
    "online": ("rejected", "rejected with no caveat", "warned", "power", "coverage"),
}


def _part(table: str, row: int, trials: range) -> Counter[str]:
    scenario = TABLES[table][row]
    counts = verdicts(scenario, trials)
    if scenario.at_effect:
        with_effect = verdicts(scenario.with_effect, trials)
        counts.update(power=with_effect["rejected"], coverage=with_effect["covered"])
    return counts


def main() -> None:
    parser = arguments(__doc__, 4000)
    parser.add_argument("--table", choices=list(TABLES), action="append")
    parser.add_argument("--only", default="", help="Run the scenarios whose names hold this.")
    given = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    shares = [range(first, given.trials, given.jobs) for first in range(given.jobs)]
    with ProcessPoolExecutor(given.jobs) as pool:

        def line(table: str, row: int) -> list[object]:
            counts = sum(pool.map(_part, [table] * given.jobs, [row] * given.jobs, shares), Counter())
            decimals = 4 if table == "honest-logs" else 3
            rates = [f"{counts[name] / given.trials:.{decimals}f}" for name in COLUMNS[table]]
            unanswered = counts["no decision"] / given.trials
            note = f" ({unanswered:.0%} get no decision)" if unanswered >= 0.005 else ""
            return [TABLES[table][row].name + note, *rates]

        for table in given.table or TABLES:
            rows = [row for row, scenario in enumerate(TABLES[table]) if given.only in scenario.name]
            print_table([table, *COLUMNS[table]], (line(table, row) for row in rows))


if __name__ == "__main__":
    main()
