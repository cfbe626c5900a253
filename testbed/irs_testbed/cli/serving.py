"""The commands that serve devices: emulate, agent, and the agent's keys."""

import threading
from pathlib import Path

import click

from irs_testbed.cli import options


@click.command()
@click.argument("bench", default="pluto-2x2")
@click.option("--write", type=options.PATH, metavar="FILE", help="Where to write the bench file that leads to them.")
@options.settings
@options.seed
@options.as_json
def emulate(bench: str, write: Path | None, settings: tuple[str, ...], seed: int, as_json: bool) -> None:
    """Serve simulated radios and boards until stopped.

    To other programs they are real: uncalibrated, on loopback ports and pseudo-terminals.
    """
    from irs_testbed.devices.simulated.emulation import served

    with served(options.config_of(bench, settings), seed, write) as summary:
        if as_json:
            options.print_json(summary)
        else:
            for key, value in summary.items():
                if value:
                    click.echo(f"{key:<16} {','.join(map(str, value)) if isinstance(value, list) else value}")
            click.echo("Ctrl-C stops.")
        threading.Event().wait()


@click.command()
@click.argument("port")
@click.option("--protocol", default="framed", show_default=True, help="framed, opensourceris, or file.py:Class.")
@click.option("--baud", type=click.IntRange(300), default=115_200, show_default=True)
@click.option(
    "--timeout-s", type=options.Seconds(0.01, 600), default=0.5, show_default=True, help="For a reply from the board."
)
@click.option("--bind", default="tcp://127.0.0.1:5600", show_default=True, metavar="ADDRESS")
@click.option("--key", type=options.PATH, metavar="FILE", help="The agent's .key_secret.")
@click.option("--allow", type=options.PATH, multiple=True, metavar="FILE", help="A client's .key. Repeat it for each.")
@click.option("--insecure", is_flag=True, help="Serve beyond loopback without keys.")
@click.option(
    "--lease-s",
    type=options.Seconds(0.1, 3600),
    default=5,
    show_default=True,
    help="How long a dead controller keeps the board.",
)
@options.as_json
def agent(
    port: str, protocol: str, baud: int, timeout_s: float, bind: str, key: Path | None, allow: tuple[Path, ...],
    insecure: bool, lease_s: float, as_json: bool,
) -> None:  # fmt: skip
    """Serve the board on a serial PORT over ZeroMQ."""
    from irs_drivers.board import BoardOptions
    from irs_drivers.remote.agent import Agent, check_exposure
    from irs_testbed.devices.real import local_board
    from irs_testbed.devices.shutdown import Teardown

    check_exposure(bind, key, allow, insecure)
    with Teardown() as stack:
        board = local_board(port, protocol, BoardOptions(None, baud, timeout_s), stack)
        stack.callback(board.close)
        board.open()
        server = Agent(board, bind, key=key, allowed=allow, insecure=insecure, lease_s=lease_s)
        if as_json:
            options.print_json({"address": server.address})
        else:
            click.echo(f"Serving {port} ({board.size or protocol}) on {server.address}. Ctrl-C stops.")
        server.serve(threading.Event())


@click.command()
@click.argument("names", nargs=-1, required=True)
@click.option("--folder", type=options.PATH, default="keys", show_default=True)
@options.as_json
def keys(names: tuple[str, ...], folder: Path, as_json: bool) -> None:
    """Make a CURVE key pair for each of NAMES."""
    from irs_drivers.remote.keys import make_keys

    for name in names:
        public, secret = make_keys(folder, name)
        if as_json:
            options.print_json({"public": str(public), "secret": str(secret)})
        else:
            click.echo(f"{public} goes to the other side; {secret} stays with {name}.")
