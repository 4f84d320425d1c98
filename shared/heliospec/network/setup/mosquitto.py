"""Mosquitto's passwords, and what each role may do."""

import base64
import hashlib
import secrets

from heliospec.network.messaging.topics import LIVE, REPROCESS

# Mosquitto's own figure. The passwords are random and long, so stretching adds nothing but load at each connection.
_ROUNDS = 101


def _both(access: str, *kinds: str) -> list[str]:
    return [f"{access} {root}/+/+/{kind}" for root in (LIVE, REPROCESS) for kind in kinds]


ROLES = {
    "worker": [*_both("read", "raw"), f"read {LIVE}/+/+/status", *_both("write", "result", "spectrum", "rejected")],
    "writer": [*_both("read", "result"), f"read {LIVE}/+/+/status", *_both("write", "receipt", "rejected")],
    "reviewer": [f"write {LIVE}/+/+/findings"],
    "operator": [f"read {LIVE}/#", f"read {REPROCESS}/#", f"write {REPROCESS}/+/+/raw"],
    "subscriber": [f"read {LIVE}/#"],
}


def station_rules(site: str) -> list[str]:
    rules = (("write", "raw"), ("write", "status"), ("read", "receipt"), ("read", "rejected"))
    return [f"{access} {LIVE}/{site}/+/{kind}" for access, kind in rules]


def acl_entry(user: str, rules: list[str]) -> str:
    return "".join([f"\nuser {user}\n", *(f"topic {rule}\n" for rule in rules)])


def password_entry(user: str, password: str) -> str:
    """A line as mosquitto_passwd writes it: PBKDF2 with SHA-512."""
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ROUNDS)
    return f"{user}:$7${_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}\n"
