"""Options that several commands share. Their values arrive as keyword arguments, for `Choices` to take."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from heliospec.disk.endings import report_path

CommandT = TypeVar("CommandT", bound=Callable[..., Any])
FILE = click.Path(path_type=Path)


def together(*decorators: Callable[[CommandT], CommandT]) -> Callable[[CommandT], CommandT]:
    def apply(command: CommandT) -> CommandT:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def _interval_us(_context: click.Context, _option: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    match = re.fullmatch(r"([1-9]\d{0,4}) ?(s|min|m|h|d)", text.lower())
    if match is None:
        raise click.BadParameter("write it like 30s, 10min, 1h or 1d.")
    return int(match[1]) * _SECONDS[match[2]] * 1_000_000


def _average(context: click.Context, option: click.Parameter, text: str | None) -> int | str | None:
    try:
        return text if text in ("day", "month", "year") else _interval_us(context, option, text)
    except click.BadParameter:
        raise click.BadParameter("write it like 30s, 10min, 1h or 1d; or give day, month or year.") from None


def interval(name: str, words: str) -> Callable[[CommandT], CommandT]:
    """Its value arrives in microseconds."""
    return click.option(name, callback=_interval_us, metavar="INTERVAL", help=words)


def config(required: bool = True) -> Callable[[CommandT], CommandT]:
    return click.option("--config", type=FILE, required=required, metavar="FILE", help="The configuration.")


def output(what: str, required: bool = True, metavar: str = "FILE") -> Callable[[CommandT], CommandT]:
    return click.option("-o", "--output", type=FILE, required=required, metavar=metavar, help=what)


def _report_path(_context: click.Context, _option: click.Parameter, path: Path | None) -> Path | None:
    return path and report_path(path)


def page(*names: str, words: str = "The report, as HTML.", **more: Any) -> Callable[[CommandT], CommandT]:
    """A wrong ending is refused before any work is done."""
    return click.option(*names, type=FILE, callback=_report_path, metavar="FILE", help=words, **more)


report_output = page("-o", "--output", required=True)
instrument = click.option("--instrument", metavar="ID", help="Which instrument, where the configuration has several.")
shard = click.option("--shard", default="1/1", metavar="i/N", help="Take the i-th of N shares of the instruments.")
calibration = click.option("--calibration", type=FILE, metavar="FILE", help="Use this calibration for every date.")
method = click.option(
    "--method", type=click.Choice(["library", "angstrom"]), help="The aerosol fit; angstrom is the papers' own."
)
review = click.option(
    "--review/--no-review", default=True, help="Screen cloud over time and flag faults, or keep the live flags."
)
average = click.option(
    "--average",
    callback=_average,
    metavar="INTERVAL",
    help="Means over 30s, 10min, 1h or 1d of UTC; or over the site's own day, month or year.",
)
span = together(
    click.option("--start", metavar="TIME", help="The first date or time of stored data; UTC unless it has an offset."),
    click.option("--end", metavar="TIME", help="The first date or time to leave out."),
)
reading = together(
    click.option("--timezone", metavar="ZONE", help="Of stamps with no offset: UTC, Europe/Madrid, -05:00."),
    click.option(
        "--date-order", type=click.Choice(["day-first", "month-first", "year-first"]), help="How to read 01/02/2026."
    ),
    click.option(
        "--repeated-hour", type=click.Choice(["in-order", "first", "second"]), help="When the clocks go back."
    ),
    click.option(
        "--duplicates", type=click.Choice(["first", "last"]), help="Which of two rows with one stamp to keep."
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, where 1,013 could be either."),
    click.option("--serial", metavar="NUMBER", help="Which instrument of a Microtops file that has several."),
    click.option("--strict", is_flag=True, default=None, help="Stop at the first bad row."),
)
results = together(
    output("The results: .csv, .csv.gz, .parquet or .nc."),
    click.option("--spectra", type=FILE, metavar="FILE", help="The 1 nm spectra too: .csv, .csv.gz, .parquet or .nc."),
    click.option("--spectral-uncertainty", is_flag=True, help="Put the spectra's uncertainty beside them (.nc)."),
    click.option(
        "--aod", type=click.IntRange(280, 4000), multiple=True, metavar="NM", help="AOD here too; may repeat."
    ),
    click.option(
        "--layout",
        type=click.Choice(["heliospec", "solarsim"]),
        default="heliospec",
        help="With solarsim, -o and --spectra are folders for the vendor's daily files.",
    ),
)


def reference(what: str, required: bool = True) -> Callable[[CommandT], CommandT]:
    return click.option(
        "--reference", type=FILE, multiple=True, required=required, metavar="FILE", help=f"{what}; may repeat."
    )


reference_zone = click.option(
    "--reference-timezone", metavar="ZONE", help="Of the reference's stamps, if not the site's."
)
reference_stamps = click.option(
    "--reference-stamps",
    type=click.Choice(["instant", "start", "middle", "end"]),
    help="Whether the reference has instants, or means with their stamp there; by default what fits.",
)
reference_site = click.option(
    "--reference-site", metavar="NAME", help="Which site of an AERONET file that has several."
)
resolution = click.option(
    "--resolution",
    type=click.FloatRange(0, 30),
    metavar="NM",
    help="Its FWHM; by default 7 for an EKO export, else none.",
)

files_or_range = together(click.argument("files", nargs=-1, type=FILE), config(required=False), instrument, span)


def report(beside: str) -> Callable[[CommandT], CommandT]:
    return page("--report", words=f"The HTML report; by default beside the {beside}.")


def reference_uncertainty(words: str, default: float | None = None) -> Callable[[CommandT], CommandT]:
    return click.option(
        "--reference-uncertainty",
        type=click.FloatRange(0),
        default=default,
        show_default=True,
        metavar="PCT",
        help=words,
    )


def neighbour(what: str) -> Callable[[CommandT], CommandT]:
    return together(
        click.option("--reference-instrument", required=True, metavar="ID", help=what),
        reference("Its readings, unless they are in the store", required=False),
    )


spectroradiometer = together(reference("The spectroradiometer's spectra"), resolution)
