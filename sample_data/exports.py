"""Simulated files in the shape in which systems export them. Nothing here uses seqinfer."""

import numpy as np
import pandas as pd


def adtte(rng: np.random.Generator) -> pd.DataFrame:
    """An ADaM time-to-event data set. The drug multiplies the hazard of death by 0.7, and of progression by 0.6."""
    count = 520
    drug = np.tile([0, 1], count // 2)[rng.permutation(count)]
    ecog = rng.integers(2, size=count)
    start = pd.Timestamp("2022-01-10") + pd.to_timedelta(np.sort(rng.integers(600, size=count)), "D")
    death = rng.exponential(620 / 0.7**drug / 1.5**ecog)
    times = {"OS": death, "PFS": np.minimum(death, rng.exponential(400 / 0.6**drug))}
    followed = (pd.Timestamp("2024-09-30") - start).days.to_numpy()
    parts = []
    for parameter, time in times.items():
        days = np.minimum(np.floor(time), followed)
        columns = {"USUBJID": [f"S-{number:04}" for number in range(1, count + 1)], "PARAMCD": parameter}
        columns |= {"TRTP": np.where(drug, "Drug", "Placebo"), "ECOG": ecog, "STARTDT": start.date}
        ends = {"ADT": (start + pd.to_timedelta(days, "D")).date, "AVAL": days.astype(int) + 1}
        parts.append(pd.DataFrame(columns | ends | {"CNSR": (np.floor(time) > followed).astype(int)}))
    return pd.concat(parts).sort_values(["USUBJID", "PARAMCD"])


def checkout(rng: np.random.Generator) -> pd.DataFrame:
    """One line a session. Users return, and new ones have no history. The new page lifts spending by 18%."""
    count = 1800
    is_new_page = rng.integers(2, size=count)
    habit = rng.gamma(3, 6, count)
    before = np.where(rng.random(count) < 0.25, np.nan, habit * rng.gamma(10, 0.1, count))
    user = np.arange(count).repeat(rng.geometric(0.5, count))
    waits = rng.exponential(2, len(user)) * (np.diff(user, prepend=-1) == 0)
    day = rng.uniform(0, 14, count)[user] + waits
    sessions = pd.DataFrame(
        {
            "started_at": (pd.Timestamp("2025-03-03") + pd.to_timedelta(day, "D")).floor("min"),
            "user_id": 10_000 + user,
            "variant": np.where(is_new_page, "new", "old")[user],
            "revenue": (habit * 1.18**is_new_page)[user] * rng.gamma(2, 0.5, len(user)),
            "spend_before": before[user],
        }
    )
    return sessions[day < 14].sort_values(["started_at", "user_id"]).round({"revenue": 2, "spend_before": 2})


def anytime(rng: np.random.Generator) -> pd.DataFrame:
    """Cumulative daily counts side by side. Conversions land up to days later, and B has 6% more of them."""
    day = np.sort(rng.integers(28, size=(2, 40_000)))
    converts = np.where(rng.random(day.shape) < [[0.2], [0.212]], day + rng.exponential(3, day.shape), np.inf)
    days = np.arange(28)[:, None, None]
    users, orders = (day <= days).sum(axis=2), (converts < days + 1).sum(axis=2)
    columns = {"date": pd.date_range("2025-05-05", periods=28).date, "users_a": users[:, 0], "users_b": users[:, 1]}
    return pd.DataFrame(columns | {"orders_a": orders[:, 0], "orders_b": orders[:, 1]})


def _thompson(arm: np.ndarray, reward: np.ndarray, arms: int, floor: float, rng: np.random.Generator) -> np.ndarray:
    wins = np.bincount(arm, reward, arms)
    draws = rng.beta(1 + wins, 1 + np.bincount(arm, minlength=arms) - wins, (1000, arms))
    return floor + (1 - arms * floor) * np.bincount(draws.argmax(axis=1), minlength=arms) / 1000


def headlines(rng: np.random.Generator) -> pd.DataFrame:
    """Four headlines, whose rates all rise over ten days. The nightly update runs a day behind."""
    names = np.array(["plain", "question", "numbers", "urgent"])
    day = np.sort(rng.uniform(0, 10, 6000))
    arm, clicked = np.zeros((2, len(day)), int)
    for today in range(10):
        rows = np.floor(day) == today
        seen = day < today - 1
        shares = _thompson(arm[seen], clicked[seen], 4, 0.05, rng) if seen.any() else np.full(4, 0.25)
        arm[rows] = rng.choice(4, rows.sum(), p=shares)
        clicked[rows] = rng.random(rows.sum()) < np.take([0.1, 0.11, 0.17, 0.13], arm[rows]) + 0.004 * today
    shown = (pd.Timestamp("2025-06-02") + pd.to_timedelta(day, "D")).floor("min")
    return pd.DataFrame({"shown_at": shown, "headline": names[arm], "clicked": clicked})


def late_feedback(rng: np.random.Generator) -> pd.DataFrame:
    """The policy follows replies, which come in late. The outcome is the amount given, which the letter raises by 4."""
    batch = np.arange(8).repeat(200)
    known = batch + rng.geometric(0.6, len(batch)) - 1
    last_gift = rng.gamma(4, 5, len(batch))
    arm, replied = np.zeros((2, len(batch)), int)
    for now in range(8):
        rows = batch == now
        shares = _thompson(arm[known < now], replied[known < now], 2, 0.1, rng) if now else np.full(2, 0.5)
        arm[rows] = rng.choice(2, 200, p=shares)
        replied[rows] = rng.random(200) < 0.3 + 0.05 * arm[rows]
    gift = np.maximum(0.8 * last_gift + 10 * replied + 3.5 * arm + rng.normal(5, 8, len(batch)), 0)
    columns = {"batch": batch + 1, "arm": np.where(arm, "letter", "card"), "replied": replied, "logged": known + 1}
    return pd.DataFrame(columns | {"gift": gift, "last_gift": last_gift}).round(2)


EXPORTS = {each.__name__.replace("_", "-"): each for each in (adtte, checkout, anytime, headlines, late_feedback)}
