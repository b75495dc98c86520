"""What a set of replicates says, with 95% confidence intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ecopde.outcome.second_half import PATTERN_SPREAD
from ecopde.studies.tasks import RunSummary

Z = 1.959964


@dataclass(frozen=True)
class Estimate:
    value: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Replicates:
    values: dict[str, float]
    runs: int  # that did not fail
    undecided: int
    patterned: Estimate  # the share of them
    extinct: Estimate
    lifetime: Estimate  # the mean, of patterns


def share(count: int, total: int) -> Estimate:
    """With Wilson's interval, which holds at 0 and 1 too."""
    if not total:
        return Estimate(None, None, None)
    centre, half = count + Z**2 / 2, Z * math.sqrt(count * (total - count) / total + Z**2 / 4)
    low, high = (centre - half) / (total + Z**2), (centre + half) / (total + Z**2)
    return Estimate(count / total, low if count else 0.0, high if count < total else 1.0)


def mean_lifetime(lifetimes: Sequence[float], deaths: int) -> Estimate:
    """For exponential lifetimes, as chaotic transients have. Survivors add their time but no death."""
    from scipy.special import gammaincinv

    exposure = math.fsum(lifetimes)
    if not exposure:
        return Estimate(None, None, None)
    low = exposure / float(gammaincinv(deaths + 1, 0.975))
    return (
        Estimate(exposure / deaths, low, exposure / float(gammaincinv(deaths, 0.025)))
        if deaths
        else Estimate(None, low, None)
    )


def by_replicates(runs: Sequence[RunSummary]) -> list[Replicates]:
    groups: dict[tuple[tuple[str, float], ...], list[RunSummary]] = {}
    for run in runs:
        members = groups.setdefault(tuple(item for item in run.values.items() if item[0] != "seed"), [])
        if run.status != "failed":
            members.append(run)
    return [_summed(dict(values), members) for values, members in groups.items()]


def _pattern_died(run: RunSummary) -> bool:
    """One that is fading, but is still there at the end, has only shown that it lives at least so long."""
    is_over = run.outcome.startswith(("uniform", "extinct")) or run.tendency == "uniform"
    if run.end is None:  # an earlier release did not note it; the spread is that of the last tenth
        return is_over and all(spread <= PATTERN_SPREAD * abs(run.maximum[name]) for name, spread in run.spread.items())
    return is_over and (run.lifetime or 0) < run.end


def _summed(values: dict[str, float], runs: list[RunSummary]) -> Replicates:
    outcomes = [run.outcome for run in runs]
    lived = [run for run in runs if run.lifetime]
    deaths = sum(map(_pattern_died, lived))
    return Replicates(
        values,
        len(runs),
        outcomes.count("undecided"),
        share(sum(outcome.endswith("pattern") for outcome in outcomes), len(runs)),
        share(outcomes.count("extinct"), len(runs)),
        mean_lifetime([run.lifetime or 0 for run in lived], deaths),
    )
