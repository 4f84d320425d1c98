"""The product as a user gets it: in a new environment, outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import venv

import pytest

from tests.support import samples


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo_and_reconstructs(tmp_path, way):
    if way == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, samples.ROOT, cwd=tmp_path)
        (source,) = tmp_path.glob("*.whl")
    elif shutil.which("git") and (samples.ROOT / ".git").exists():
        source = f"git+{samples.ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    venv.create(tmp_path / "env", with_pip=True)
    pip, command = tmp_path / "env" / "bin" / "pip", tmp_path / "env" / "bin" / "heliospec"
    run(
        pip,
        "install",
        "--quiet",
        "--no-compile",
        "--constraint",
        samples.ROOT / "constraints.txt",
        source,
        cwd=tmp_path,
    )

    assert "All 2,880 readings are stored" in run(command, "demo", cwd=tmp_path)
    page = (tmp_path / "heliospec-demo.html").read_text()
    assert "This day is simulated" in page
    assert re.findall(r'src="(.{10})', page) == ["data:image"] * 4
    samples.write_csv(samples.readings(), tmp_path / "readings.csv")
    run(
        command,
        "reconstruct",
        "readings.csv",
        "--config",
        samples.write_config(tmp_path),
        "-o",
        "results.csv",
        cwd=tmp_path,
    )
    assert samples.read_csv(tmp_path / "results.csv").dni.between(800, 1000).all()
    run(command, "init", "network", cwd=tmp_path)
    (package,) = (tmp_path / "env").glob("lib/*/site-packages/heliospec")
    assert (package / "py.typed").exists()
    assert len(list((package / "data" / "dashboards").iterdir())) == 5
    shutil.rmtree(tmp_path / "env")
