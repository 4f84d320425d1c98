"""InfluxQL for the panels. Short ranges read the results, and long ones the review's daily numbers."""

from heliospec.core.flags import GOOD_BELOW, USABLE_BEAM_BELOW

SOURCE = {"type": "influxdb", "uid": "heliospec"}
OURS = '"site" =~ /^$site$/ AND "instrument" =~ /^$instrument$/'
GOOD, BEAM = f'"flags" < {GOOD_BELOW}', f'"flags" < {USABLE_BEAM_BELOW}'
LONG_DAYS = 8
# InfluxDB works this out before it reads anything, so of a panel's two queries one costs nothing.
_SHORT, _LONG = (f"${{__to}} - ${{__from}} {sign} {LONG_DAYS * 86_400_000}" for sign in ("<=", ">"))
# A day's point stands at the UTC midnight of its date, which east of Greenwich comes after the day has begun.
TO_THE_END = "time <= ${__to}ms + 12h"


def query(text: str, table: bool = False) -> dict:
    shape = {"resultFormat": "table"} if table else {"resultFormat": "time_series", "alias": "$col"}
    return {"datasource": SOURCE, "rawQuery": True, "query": text, **shape}


def columns(named: dict[str, str]) -> str:
    return ", ".join(f'{value} AS "{name}"' for name, value in named.items())


def _all(*conditions: str) -> str:
    return " AND ".join(filter(None, (OURS, *conditions)))


def fine(select: str, where: str = "", source: str = "result", any_range: bool = False) -> dict:
    conditions = _all("$timeFilter", "" if any_range else _SHORT, where)
    return query(f'SELECT {select} FROM "{source}" WHERE {conditions} GROUP BY time($__interval) fill(null)')


def daily(select: str, where: str = "") -> dict:
    return query(f'SELECT {select} FROM "daily" WHERE {_all("$timeFilter", _LONG, where)} GROUP BY time(1d) fill(null)')


def days(select: str, where: str = "") -> dict:
    """Those of the range, and two weeks before it, so that there is something to set today against."""
    return query(f'SELECT {select} FROM "daily" WHERE {_all("time >= ${__from}ms - 14d", TO_THE_END, where)}')


def latest(select: str, where: str = "", source: str = "result", within: str = "3d") -> dict:
    """As of the range's end."""
    conditions = _all(f"time > ${{__to}}ms - {within}", TO_THE_END if source == "daily" else "time <= ${__to}ms", where)
    return query(f'SELECT {select} FROM "{source}" WHERE {conditions} ORDER BY time DESC LIMIT 1', table=True)
