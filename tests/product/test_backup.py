"""What a backup and a restore refuse. The rest needs an engine, and docs/deploying.md says what has been run."""

import gzip
import hashlib
import io
import json
import tarfile
from types import SimpleNamespace

import pytest

from heliospec import HeliospecError
from tools.stack import backup
from tools.stack.compose import Stack

MANIFEST = json.dumps({"kv": {"fileName": "a.bolt.gz"}, "buckets": [{"shards": [{"fileName": "a.1.tar.gz"}]}]}).encode()
WHOLE = {"a.manifest": MANIFEST, "a.bolt.gz": gzip.compress(b"kv"), "a.1.tar.gz": gzip.compress(b"points" * 99)}


def influxdb_that_gives(files):
    def compose(*_, stdout):
        with tarfile.open(fileobj=stdout, mode="w") as archive:
            for name, content in files.items():
                (member := tarfile.TarInfo(f"./{name}")).size = len(content)
                archive.addfile(member, io.BytesIO(content))

    return SimpleNamespace(compose=compose)


@pytest.mark.parametrize(
    "spoilt", [{"a.manifest": None}, {"a.1.tar.gz": None}, {"a.1.tar.gz": WHOLE["a.1.tar.gz"][:-9]}]
)
def test_what_only_looks_like_influxdbs_backup_is_refused(tmp_path, spoilt):
    backup._save_influxdb(influxdb_that_gives(WHOLE), tmp_path / "whole.tar")
    files = {name: content for name, content in (WHOLE | spoilt).items() if content}
    with pytest.raises(HeliospecError, match="not whole"):
        backup._save_influxdb(influxdb_that_gives(files), tmp_path / "spoilt.tar")


@pytest.mark.parametrize(("version", "content", "words"), [(1, b"other", "has changed"), (2, b"data", "later version")])
def test_a_restore_checks_the_backup_before_it_touches_the_network(tmp_path, version, content, words):
    (network := tmp_path / "network").mkdir()
    (source := tmp_path / "backup").mkdir()
    (source / "influxdb.tar").write_bytes(content)
    listed = {"format": version, "files": {"influxdb.tar": hashlib.sha256(b"data").hexdigest()}}
    (source / "contents.json").write_text(json.dumps(listed))
    with pytest.raises(HeliospecError, match=words):
        backup.restore(Stack(network), source, force=True)
    assert sorted(tmp_path.iterdir()) == [source, network]
