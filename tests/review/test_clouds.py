"""Cloud is put into known readings, so which ones are cloudy is known."""

import runpy

import numpy as np
import pandas as pd
import pytest

import heliospec
from heliospec import Flag
from tests.support import samples
from tests.support.campaigns import CHANNELS, Campaign


@pytest.fixture
def sn101(tmp_path):
    return samples.instrument_in(tmp_path)


def flags_of(readings, instrument, **options):
    return heliospec.reconstruct(readings, instrument, spectra=False, **options).flags.values


@pytest.mark.parametrize("step_s", [1, 20, 300, 900])
def test_passing_cloud_is_found_at_any_cadence(sn101, step_s):
    day = samples.readings("2025-06-21T12:00:00Z", 10 * 3600 // step_s, step_s)
    minutes = np.arange(len(day)) * step_s / 60
    # Smooth enough to pass the test over one minute.
    depth = sum(
        size * np.exp(-(((minutes - at) / 12) ** 2)) for at, size in ((90, 0.1), (255, 0.4), (300, 0.15), (480, 0.2))
    )
    day[CHANNELS] *= np.exp(-depth)[:, None]
    cloudy = flags_of(day, sn101) & Flag.CLOUD > 0
    assert cloudy[depth > 0.06].all()
    assert not cloudy[depth < 0.002].any()
    assert (flags_of(day, sn101, review=False)[depth > 0.06] < 256).any()


def test_a_sheet_of_cloud_that_lasts_for_hours_is_found(sn101):
    day = samples.readings("2025-06-21T12:00:00Z", 120, 300)
    day.loc[day.index[40:70], CHANNELS] *= 0.8
    assert list(np.flatnonzero(flags_of(day, sn101) >= 256)) == list(range(40, 70))


def test_a_plume_of_smoke_is_kept(sn101):
    day = samples.readings("2025-06-21T12:00:00Z", 120, 300)
    smoke = 0.5 * np.exp(-(((np.arange(120) - 60) / 4) ** 2))
    day[CHANNELS] *= np.exp(-smoke[:, None] * (np.array(samples.D2, float) / 500) ** -1.8)
    assert (flags_of(day, sn101) < 256).all()


def test_most_of_aeronets_assured_thick_dust_is_kept(data):
    agoufou = Campaign(data, "agoufou")
    thick = (agoufou.truth.aod_862 > 0.6).to_numpy()
    live, reviewed = (flags_of(agoufou.readings(), agoufou.instrument, review=on)[thick] < 256 for on in (False, True))
    assert thick.sum() > 100
    assert live.mean() < 0.6 < 0.85 < reviewed.mean()


@pytest.mark.parametrize("missed", [[0], [2], [0, 1, 4]])
def test_a_hand_held_burst_loses_just_the_shots_that_missed_the_sun(sn101, missed):
    burst = samples.readings(count=5, step_s=12)
    burst.loc[burst.index[missed], CHANNELS] *= np.linspace(0.8, 0.95, len(missed))[:, None]
    assert list(np.flatnonzero(flags_of(burst, sn101) >= 256)) == missed


def test_every_usable_beam_has_the_energy_that_good_results_lack(sn101):
    time_us, sky = samples.stamps("2025-06-10T05:00:00Z", 6 * 2880, 30), samples.sky(cloudiness=0.45)
    true = sum(np.trapezoid(sky.weather(part).spectra()).sum() for part in np.array_split(time_us, 20))
    results = heliospec.reconstruct(
        samples.readings("2025-06-10T05:00:00Z", len(time_us), 30, cloudiness=0.45), sn101, spectra=False
    )
    assert results.dni[results.flags < 256].sum() < 0.85 * true
    assert float(results.dni[results.flags < 4096].sum()) == pytest.approx(true, rel=0.01)


def test_the_order_and_repeats_of_a_table_change_nothing(sn101):
    day = samples.readings("2025-06-21T09:00:00Z", 200, 240, cloudiness=0.4)
    flags = pd.Series(flags_of(day, sn101), day.index)
    shuffled = day.sample(frac=1, random_state=0)
    assert list(flags_of(shuffled, sn101)) == list(flags[shuffled.index])


def test_the_limits_of_screening_hold_on_the_campaigns(data, monkeypatch):
    monkeypatch.setattr("sys.argv", ["score", "--part", "screening"])
    monkeypatch.setattr("logging.disable", lambda _: None)
    assert not runpy.run_path(str(data / "campaigns" / "score"))["main"]()
