"""The four services, and asking how they are."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from heliospec_cli import console, options

if TYPE_CHECKING:
    from heliospec.network.messaging.messages import Findings, Status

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


@click.command(epilog=console.examples("review --config network.toml", "review --config network.toml --once"))
@options.config()
@shard_option
@click.option("--once", is_flag=True, help="Catch up, and then exit.")
def review(config: Path, shard: str, once: bool) -> None:
    """Review stored readings, flag them, and publish the findings."""
    from heliospec.network.messaging.topics import Shard
    from heliospec_review import service

    console.log_as_service()
    service.run(config, Shard.parse(shard), once)


@click.command(epilog=console.examples("health write --config network.toml"))
@click.argument("service", type=click.Choice(["acquire", "work", "write", "review"]))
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
    """List each instrument: online, last reading, backlog, last error, findings."""
    import orjson

    from heliospec.config.settings import read_settings
    from heliospec.network.statuses import network_status

    statuses, reviews = network_status(read_settings(config))
    if as_json:
        for (site, instrument), state in statuses.items():
            said = state.model_dump() if state else {"online": None}
            reviewed = reviews[site, instrument].model_dump() if (site, instrument) in reviews else {}
            more = {"reviewed": reviewed.get("time"), "findings": reviewed.get("findings")}
            click.echo(orjson.dumps({"site": site, "instrument": instrument, **said, **more}))
        return
    header = ["site", "instrument", "state", "last reading", "backlog", "quarantine", "findings", "last error"]
    console.table(header, [[*key, *_cells(state, reviews.get(key))] for key, state in statuses.items()])
    for key in statuses:
        found = reviews[key].findings if key in reviews else []
        # What is wrong now, or else the last thing that was.
        for one in [one for one in found if one.ongoing] or sorted(found, key=lambda one: one.end)[-1:]:
            when = f"since {one.start[:16]}Z" if one.ongoing else f"{one.start[:16]}Z to {one.end[:16]}Z"
            click.echo(console.printable(f"{key[1]}: {one.kind}, {when}: {one.message}"))


def _cells(state: "Status | None", review: "Findings | None") -> list[str]:
    findings = "not reviewed"
    if review:
        ongoing = sum(one.ongoing for one in review.findings)
        counts = [
            f"{count} {when}" for count, when in ((ongoing, "ongoing"), (review.count - ongoing, "past")) if count
        ]
        findings = ", ".join(counts) or ("none" if review.days_judged else "too little sun")
    if state is None:
        return ["never seen", "", "", "", findings, ""]
    note = f"waiting: {state.waiting}" if state.waiting else state.last_error or ""
    when = f" ({state.last_error_time[:19]}Z)" if state.last_error_time and not state.waiting else ""
    known = ["?" if value is None else str(value) for value in (state.last_reading, state.backlog, state.quarantine)]
    return ["online" if state.online else "offline", *known, findings, note + when]
