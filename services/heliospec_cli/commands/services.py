"""The three services, and asking how they are."""

from pathlib import Path

import click

from heliospec_cli import console, options

shard_option = click.option(
    "--shard", default="1/1", metavar="i/N", help="Take the i-th of N shares of the instruments."
)


@click.command(epilog=console.examples("acquire --config station.toml"))
@options.config()
@click.option("--instrument", multiple=True, metavar="ID", help="Only this one; may repeat.")
def acquire(config: Path, instrument: tuple[str, ...]) -> None:
    """Read the instruments, and publish each reading until it is stored."""
    from heliospec_acquisition import service

    console.log_as_service()
    service.run(config, instrument)


@click.command(epilog=console.examples("work --config network.toml", "work --config network.toml --shard 2/4"))
@options.config()
@shard_option
def work(config: Path, shard: str) -> None:
    """Turn published readings into results and spectra."""
    from heliospec.network.messaging.topics import Shard
    from heliospec_reconstruction import service

    console.log_as_service()
    service.run(config, Shard.parse(shard))


@click.command(epilog=console.examples("write --config network.toml"))
@options.config()
@shard_option
def write(config: Path, shard: str) -> None:
    """Store readings and results, and send the receipts."""
    from heliospec.network.messaging.topics import Shard
    from heliospec_writer import service

    console.log_as_service()
    service.run(config, Shard.parse(shard))


@click.command(epilog=console.examples("health write --config network.toml"))
@click.argument("service", type=click.Choice(["acquire", "work", "write"]))
@options.config()
@shard_option
def health(service: str, config: Path, shard: str) -> None:
    """Exit with 0 if a service on this machine is running and connected."""
    from heliospec.config.settings import read_settings
    from heliospec.network.lifecycle import check_health
    from heliospec.network.messaging.topics import Shard

    check_health(read_settings(config).state_dir, Shard.parse(shard).name(service))
    click.echo("ok")


@click.command(epilog=console.examples("status --config network.toml", "status --config network.toml --json"))
@options.config()
@click.option("--json", "as_json", is_flag=True, help="One JSON object for each instrument.")
def status(config: Path, as_json: bool) -> None:
    """List each instrument: online, last reading, backlog, last error."""
    import orjson

    from heliospec.config.settings import read_settings
    from heliospec.network.statuses import network_status

    rows = []
    for (site, instrument), state in network_status(read_settings(config)).items():
        if as_json:
            click.echo(
                orjson.dumps(
                    {"site": site, "instrument": instrument, **(state.model_dump() if state else {"online": None})}
                )
            )
        elif state is None:
            rows.append([site, instrument, "never seen", *[""] * 4])
        else:
            note = f"waiting: {state.waiting}" if state.waiting else state.last_error or ""
            when = f" ({state.last_error_time[:19]}Z)" if state.last_error_time and not state.waiting else ""
            known = [
                "?" if value is None else str(value) for value in (state.last_reading, state.backlog, state.quarantine)
            ]
            rows.append([site, instrument, "online" if state.online else "offline", *known, note + when])
    if not as_json:
        console.table(["site", "instrument", "state", "last reading", "backlog", "quarantine", "last error"], rows)
