"""Real query results through each panel's transformations, in Grafana's own package."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pvlib
import pytest

from tests.support import programs
from tests.support.stack import DASHBOARDS, expanded, running_stack


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    programs.prepare()
    with running_stack(tmp_path_factory.mktemp("stack")) as running:
        yield running


def frames(stack, panel, **variables):
    answers = {
        target["refId"]: stack.influx.ask(expanded(target["query"], **variables), login=stack.reader)["series"]
        for target in panel["targets"]
    }
    given = json.dumps({"transformations": panel["transformations"], "answers": answers})
    done = subprocess.run(
        ["node", Path(__file__).with_name("transform.cjs")], input=given, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return [{name: (kind, values) for name, kind, values in frame} for frame in json.loads(done.stdout)]


def test_the_spectrum_is_one_frame_with_an_ascending_numeric_wavelength(stack):
    panel = DASHBOARDS["instrument"]["panels"][-1]
    (frame,) = frames(stack, panel)
    assert list(frame) == [panel["options"]["xField"], "Latest", "AM1.5D"]
    assert {kind for kind, _ in frame.values()} == {"number"}
    wavelength, latest, reference = (np.array(values) for _, values in frame.values())
    np.testing.assert_array_equal(wavelength, np.arange(285, 2500, 10))
    (stored,) = stack.rows("SELECT * FROM spectrum WHERE site = 'sim-golden' ORDER BY time DESC LIMIT 1")
    np.testing.assert_allclose(latest, [stored[f"{nm:04d}"] / 1e5 for nm in wavelength], rtol=0.1, atol=0.05)
    direct = pvlib.spectrum.get_reference_spectra()["direct"].loc[:2500]
    assert 10 * reference.sum() == pytest.approx(np.trapezoid(direct, direct.index), rel=2e-3)


def test_the_network_table_has_one_whole_row_for_each_instrument(stack):
    (frame,) = frames(stack, DASHBOARDS["network"]["panels"][1], site=".*", instrument=".*")
    assert len(frame["instrument"][1]) == 3
    for name in ("site", "online", "latitude", "longitude", "last reading", "backlog", "DNI now"):
        assert None not in frame[name][1]
