"""Commands for use at a station."""

from pathlib import Path

import click

from heliospec_cli import console, options


@click.command(
    epilog=console.examples("probe --config station.toml", "probe --config station.toml --instrument sn101 --count 10")
)
@options.config()
@options.instrument
@click.option("--count", type=click.IntRange(1), default=3, show_default=True, help="How many readings to try for.")
def probe(config: Path, instrument: str | None, count: int) -> None:
    """Show the bytes to and from an instrument, and their meaning.

    Nothing is stored or published. Stop `acquire` first if it is using the same port.
    """
    from heliospec.config.settings import read_settings
    from heliospec_acquisition import probing

    settings = read_settings(config)
    probing.probe(settings, settings.choose(instrument), count, lambda line: click.echo(console.printable(line)))


@click.command(
    epilog=console.examples(
        "quarantine --config station.toml",
        "quarantine --config station.toml --resend",
        "quarantine --config station.toml --resend --run 2 --shift 3600",
    )
)
@options.config()
@options.instrument
@click.option("--resend", is_flag=True, help="Put the readings back in the spool.")
@click.option("--run", type=click.IntRange(1), help="Only this line of the listing.")
@click.option("--shift", type=float, metavar="SECONDS", help="Add this to the stamps, to put a wrong clock right.")
@click.option("--archive", type=options.FILE, metavar="FILE", help="Move the readings into a new file of JSON lines.")
def quarantine(
    config: Path, instrument: str | None, resend: bool, run: int | None, shift: float | None, archive: Path | None
) -> None:
    """List the readings that were set aside, or send them again.

    Readings from a wrong clock are sent again only with --run and --shift, which may be 0.
    """
    from heliospec import HeliospecError
    from heliospec.config.settings import read_settings
    from heliospec.core import times
    from heliospec_acquisition import quarantine as kept
    from heliospec_acquisition.spool import Spool, spool_path

    settings = read_settings(config)
    path = spool_path(settings, settings.choose(instrument))
    if not path.exists():
        raise HeliospecError(f"there is no spool at {path}; run this on the station")
    spool = Spool(path, settings.spool.max_readings)
    runs = kept.runs(spool)
    if (run and run > len(runs)) or (shift is not None and not run):
        raise HeliospecError(f"choose a run from the listing with --run; there are {len(runs)}")
    if resend:
        moved = kept.resend(spool, runs[run - 1] if run else None, shift)
        click.echo(f"{moved:,} readings are back in the spool, and {spool.quarantined:,} stay in quarantine.")
    elif archive:
        click.echo(f"{kept.archive(spool, runs[run - 1] if run else None, archive):,} readings are now in {archive}.")
    elif runs:
        rows = [[str(n), f"{r.count:,}", *map(times.iso, r.times_us), r.reason] for n, r in enumerate(runs, 1)]
        console.table(["run", "readings", "first", "last", "reason"], rows)
    else:
        click.echo("The quarantine is empty.")
