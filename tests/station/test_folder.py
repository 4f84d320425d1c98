import gzip
import json
import random

import numpy as np
import pandas as pd
import pytest

import heliospec
from tests.support import samples
from tests.support.servers import until

SOURCE = {"driver": "folder", "path": "logs", "interval_s": 0.01}
FRAME = samples.readings(count=60, cloudiness=0.6)
HEADER, *ROWS = FRAME.to_csv(date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\r\n").splitlines(keepends=True)


@pytest.fixture
def logs(tmp_path):
    (tmp_path / "logs").mkdir()
    return tmp_path / "logs"


def append(path, content):
    with path.open("ab") as file:
        file.write(content if isinstance(content, bytes) else content.encode())


def has(count, *runs):
    until(lambda: sum(len(frame) for run in runs for frame in list(run.frames)) >= count, f"{count} readings")
    return pd.concat([frame for run in runs for frame in run.frames if len(frame)])


def assert_as_from_one_file(found, tmp_path):
    (tmp_path / "whole.csv").write_text(HEADER + "".join(ROWS))
    pd.testing.assert_frame_equal(found, heliospec.read_readings(tmp_path / "whole.csv"), check_freq=False)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_that_grows_by_scraps(drive, logs, tmp_path, encoding):
    (one,) = drive(SOURCE)
    content, cuts = ("Logger 7\r\n" + HEADER + "".join(ROWS)).encode(encoding), random.Random(0)
    while content:
        size = cuts.randint(1, 150)
        append(logs / "day.csv", content[:size])
        content = content[size:]
        one._stop.wait(0.012)
    assert_as_from_one_file(has(60, one), tmp_path)
    assert not one.faults


def test_rotation_and_restarts_skip_nothing_and_repeat_nothing(drive, logs, tmp_path):
    append(logs / "now.csv", HEADER + "".join(ROWS[:10]) + ROWS[10][:30])
    (first,) = drive(SOURCE)
    has(10, first)
    first.close()
    append(logs / "now.csv", ROWS[10][30:] + "".join(ROWS[11:20]))
    (logs / "now.csv").rename(logs / "a.csv.1")
    append(logs / "now.csv", HEADER + "".join(ROWS[20:30]))
    (second,) = drive(SOURCE, cursor=json.loads(json.dumps(first.cursor)))
    has(30, first, second)
    (logs / "now.csv").write_text(HEADER + "".join(ROWS[30:45]))
    has(45, first, second)
    (logs / "packed.csv.gz").write_bytes(gzip.compress((HEADER + "".join(ROWS[45:])).encode()))
    assert_as_from_one_file(has(60, first, second), tmp_path)


def test_a_last_line_with_no_end_counts_once_the_file_has_settled(drive, logs):
    append(logs / "day.csv", HEADER + "".join(ROWS[:3]).strip())
    (one,) = drive(SOURCE | {"settle_s": 0.5})
    assert has(3, one).irradiance_940.iloc[-1] == FRAME.irradiance_940.iloc[2]


def test_a_bad_file_or_row_holds_up_no_other(drive, logs):
    append(logs / "a.csv", HEADER.replace("irradiance_610", "x") + ROWS[0])
    append(logs / "b.csv", HEADER + ROWS[1] + "noise\r\n" + ROWS[2])
    (one,) = drive(SOURCE)
    assert len(has(2, one)) == 2
    assert until(lambda: one.faults == {"file": 1, "bad_row": 1})


def test_an_eko_export_that_gains_columns(drive, logs):
    def export(count):
        rows = [["Date", *["2025/06/21"] * count], ["Time", *(f"17:0{n}:00" for n in range(count))]]
        rows += [[str(nm), *(str(1000 + n) for n in range(count))] for nm in range(300, 1101, 5)]
        (logs / "draft.tmp").write_text("\n".join(map(",".join, rows)))
        (logs / "draft.tmp").rename(logs / "2025062117.CSV")

    (one,) = drive(SOURCE, model="eko-ms711", files={"timezone": "UTC"})
    export(2)
    has(2, one)
    export(3)
    np.testing.assert_allclose(has(3, one).irradiance_500, [1, 1.001, 1.002])
