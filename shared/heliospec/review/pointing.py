"""Light that is lost at the same hours day after day: a tracker that is off, a shadow, dew or frost.

Such a loss is grey and steady, like a sheet of cloud, but cloud keeps no hours.
"""

from typing import NamedTuple

import numpy as np

from heliospec.core import times
from heliospec.physics.channels import Channels
from heliospec.physics.grid import Array
from heliospec.review.depths import modes
from heliospec.review.findings import Finding, finding
from heliospec.review.summary import Summary

_HOURS = np.arange(-12, 12, 0.5)
# The least slant depth that counts. In dust it is a share of the day's own, and so many times what the days around
# have at their worst.
_LEAST, _DUST_SHARE, _TIMES_USUAL, _AROUND = 0.12, 0.8, 1.6, 30
# Two days repeat each other if they are this near, and their losses agree this well in so many half-hours.
_NEAR_DAYS, _AGREES, _SHARED, _BRIEFLY = 7, 0.6, 4, 2
_COLOUR, _FOLLOWING = 0.15, 3
# A day that loses more than this slant depth is taken to be cloudy.
_CLOUD = 2.5
# One day is enough if it loses this much in so many half-hours, with little passing cloud and no dust.
_GROSS, _GROSS_BINS, _ROUGH_SHARE, _DUST = 0.4, 3, 0.1, 0.12
# Morning fog is as grey and as steady, but has gone when the sun is this high.
_FOG_MASS = 2.0
# A loss begins before it shows.
_MARGIN_HOURS = 1.0


def pointing_findings(summaries: list[Summary], channels: Channels) -> list[Finding]:
    profiles = [profile for summary in summaries if (profile := _profile(summary, channels))]
    if not profiles:
        return []
    days, losses, colours, least, sure = map(np.array, zip(*profiles, strict=True))
    worst = np.fmax.reduce(losses, axis=1, initial=0)
    # The lower quartile, doubled, stands for the median: a fault may take up half of a short series.
    usual = np.array([2 * np.quantile(worst[max(row - _AROUND, 0) : row + _AROUND], 0.25) for row in range(len(days))])
    dimmed = (losses > least) & (worst < _CLOUD)[:, None] & (losses > _TIMES_USUAL * usual[:, None] * (len(days) > 8))
    for row in range(len(days)):
        later = slice(row + 1, row + 1 + int((days[row + 1 : row + 1 + _FOLLOWING] - days[row] <= _NEAR_DAYS).sum()))
        alike = np.minimum(losses[row], losses[later]) > _AGREES * np.maximum(losses[row], losses[later])
        alike &= dimmed[row] & dimmed[later]
        colour, loss = (np.where(alike, values[row] + values[later], 0).sum(axis=1) for values in (colours, losses))
        shared = alike.sum(axis=1) * (abs(colour) <= _COLOUR * loss)
        # A briefer loss, such as dew's, needs a third day.
        repeats = shared >= (_SHARED if (shared >= _BRIEFLY).sum() < 2 else _BRIEFLY)
        sure[later] |= repeats
        sure[row] |= repeats.any()
    rows = np.flatnonzero(sure)
    episodes = np.split(rows, np.flatnonzero(np.diff(days[rows]) > _NEAR_DAYS) + 1) if len(rows) else []
    return [_episode(episode, days, losses, summaries) for episode in episodes]


class _Profile(NamedTuple):
    """Slant depths by the hour, NaN where there was no steady sun."""

    day: int
    loss: Array
    """The grey depth beyond the day's least."""
    colour: Array
    """The fine depth that came with it. Fog and haze bring some, or seem to take some away; a fault does neither."""
    least: Array
    gross: bool


def _profile(summary: Summary, channels: Channels) -> _Profile | None:
    if len(summary.bins) < 3:
        return None
    fine, grey = modes(channels, summary.bins.slant / summary.bins.mass[:, None])
    if (known := np.isfinite(grey)).sum() < 3:
        return None
    bins, fine, grey = summary.bins[known], fine[known], grey[known]
    # As in cloud screening, a loss that lasts all day is not counted.
    expected = np.maximum(grey, grey * bins.mass / bins.mass[:, None])
    loss, hours = (grey - expected.min(axis=1)) * bins.mass, summary.hours(bins.time_us)
    colour, much = (fine - fine[expected.argmin(axis=1)]) * bins.mass, bins.raised & (loss > _GROSS / 2)
    gross = (
        much.sum() >= _GROSS_BINS
        and _GROSS < loss.max() < _CLOUD
        and abs(colour[much].sum()) < _COLOUR * loss[much].sum()
    )
    gross = gross and summary.rough < _ROUGH_SHARE * summary.sunny and grey.min() < _DUST
    gross = gross and bins.mass[much].min() < _FOG_MASS
    least = np.maximum(_LEAST, _DUST_SHARE * grey.min() * bins.mass)
    near, order = abs(_HOURS[:, None] - hours).min(axis=1) <= 0.4, np.argsort(hours)
    by_hour = [
        np.where(near, np.interp(_HOURS, hours[order], values[order]), np.nan) for values in (loss, colour, least)
    ]
    return _Profile(summary.day, by_hour[0], by_hour[1], by_hour[2], bool(gross))


def _episode(sure: Array, days: Array, losses: Array, summaries: list[Summary]) -> Finding:
    """It reaches to the nearest days on either side that were seen to have their light at those hours."""
    seen = np.isfinite(losses[sure]).any(axis=0)
    typical = np.zeros(len(_HOURS))
    typical[seen] = np.nanmedian(losses[sure][:, seen], axis=0)
    hours = typical > min(_LEAST, typical.max() / 2)
    sound = ((losses < typical / 3) & hours).sum(axis=1) > ((losses >= typical / 3) & hours).sum(axis=1)
    first, last = days[sure[0]], days[sure[-1]]
    after = np.max(days[sound & (days < first)], initial=first - _NEAR_DAYS)
    before = np.min(days[sound & (days > last)], initial=last + _NEAR_DAYS)
    low, high = _HOURS[hours][0], _HOURS[hours][-1]
    # What was never seen beyond those hours is not known to be better.
    reach = (
        low - _MARGIN_HOURS if low > _HOURS[seen][0] else -12,
        high + _MARGIN_HOURS if high < _HOURS[seen][-1] else 12,
    )
    spans = []
    for summary in (summary for summary in summaries if after < summary.day < before):
        middle = (summary.first_us + summary.last_us) // 2
        noon = middle - round(float(summary.hours(np.array(middle))) * times.HOUR)
        start, end = (noon + round(hour * times.HOUR) for hour in reach)
        if start <= summary.last_us and end >= summary.first_us:
            spans.append((max(start, summary.first_us), min(end, summary.last_us)))
    size = -float(np.expm1(-typical.max()))
    when = f"from about {_clock(low)} to {_clock(high)} solar time"
    days_seen = (
        f"on {len(sure)} days" if len(sure) > 1 else "on one day, so it may yet be an unusually even sheet of cloud"
    )
    dew = (
        "Dew or frost on the window does this: check its heater and desiccant. Otherwise check"
        if high < -1
        else "Check"
    )
    message = (
        f"All channels lose up to {100 * size:.0f} % of their light {when}, {days_seen}. {dew} the tracker's "
        "alignment and level, and look for a shadow. Those hours cannot be mended."
    )
    return finding("pointing", spans, size, message)


def _clock(hours: float) -> str:
    return f"{int(12 + hours):02d}:{round(hours % 1 * 60):02d}"
