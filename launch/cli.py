"""The commands. Each imports what it needs as it runs, so a node never loads the truth's code."""

import logging
import math
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from orbswarm.protocols.errors import InputError, RunError

if TYPE_CHECKING:
    from orbswarm.emulator.scenario import Scenario

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ScenarioName = Annotated[str, Argument(help="A built-in name or a TOML file.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The run's folder. [default: a new one under runs/]")
]
Seed = Annotated[int | None, Option(metavar="N", help="Overrides the scenario's seed.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Overrides a key. Repeatable.")
]
Speed = Annotated[
    float, Option(metavar="X", help="Simulated seconds per second; 0 is as fast as possible.")
]
Agents = Annotated[
    list[str] | None,
    Option(
        "--agent", metavar="FILE.py:CLASS", help="Your own agent, or an entry point. Repeatable."
    ),
]
RunFolder = Annotated[Path, Argument(help="A run's folder, or its recording.")]
Wait = Annotated[
    float, Option(metavar="SECONDS", min=0, help="How long to wait for the other side to start.")
]
Keys = Annotated[
    Path | None, Option(metavar="DIR", help="Encrypt and authenticate, with `orbswarm keys DIR`.")
]


class Format(StrEnum):
    csv = "csv"


class Method(StrEnum):
    centralised = "centralised"
    decentralised = "decentralised"
    distributed = "distributed"
    sdp = "sdp"
    trilateration = "trilateration"


@app.callback()
def orbswarm() -> None:
    """Emulates a spacecraft swarm: one process per craft, one server that knows the truth."""
    handler = logging.StreamHandler()
    logger = logging.getLogger("orbswarm")
    logger.handlers, logger.level = [handler], logging.INFO


@app.command()
def run(
    scenario: ScenarioName = "swarm20",
    out: Out = None,
    seed: Seed = None,
    settings: Settings = None,
    speed: Speed = 0.0,
    in_process: Annotated[
        bool,
        Option("--in-process", help="Run every craft in this process; the result is the same."),
    ] = False,
    agents: Agents = None,
) -> None:
    """Fly a scenario on this machine, and score it."""
    from orbswarm.launch.terminal import fly_in_terminal
    from orbswarm.launch.transports import InMemory, LocalProcesses

    connect = partial(InMemory if in_process else LocalProcesses, agents=agents or ())
    fly_in_terminal(scenario, _resolve(scenario, seed, settings), connect, out, _checked(speed))


@app.command()
def truth(
    scenario: ScenarioName = "swarm20",
    bind: Annotated[
        str, Option(metavar="tcp://HOST:PORT", help="Where to listen for nodes.")
    ] = "tcp://127.0.0.1:5555",
    out: Out = None,
    seed: Seed = None,
    settings: Settings = None,
    speed: Speed = 0.0,
    wait: Wait = 600.0,
    keys: Keys = None,
    insecure: Annotated[
        bool, Option("--insecure", help="Allow other machines in, unauthenticated and unencrypted.")
    ] = False,
) -> None:
    """Serve a scenario to nodes that you start yourself."""
    from orbswarm.emulator.server import Server
    from orbswarm.launch.terminal import fly_in_terminal
    from orbswarm.protocols.keys import load_server_keys
    from orbswarm.protocols.link import is_loopback

    if keys and insecure:
        raise InputError("--keys and --insecure contradict each other; give one")
    if not (is_loopback(bind) or keys or insecure):
        raise InputError(
            f"{bind}: anyone who can reach it could join; run `orbswarm keys DIR` and add "
            "--keys DIR, or add --insecure to allow that"
        )
    secrets = load_server_keys(keys) if keys else None
    connect = partial(Server, endpoint=bind, join_wait_s=wait, keys=secrets)
    fly_in_terminal(scenario, _resolve(scenario, seed, settings), connect, out, _checked(speed))


@app.command()
def node(
    connect: Annotated[
        str, Option(metavar="tcp://HOST:PORT", help="The truth server.")
    ] = "tcp://127.0.0.1:5555",
    name: Annotated[
        str | None, Option(help="The craft to fly. [default: the next free one]")
    ] = None,
    wait: Wait = 600.0,
    standby: Annotated[
        bool, Option("--standby", help="If no craft is free, wait as a spare; do not fail.")
    ] = False,
    agents: Agents = None,
    keys: Keys = None,
) -> None:
    """Fly one craft for a truth server."""
    import uvloop

    from orbswarm.nodes.client import Node
    from orbswarm.nodes.registry import load_agents
    from orbswarm.protocols.keys import load_node_keys

    own, secrets = load_agents(agents or ()), load_node_keys(keys) if keys else None
    pilot = Node(connect, name, standby=standby, wait_s=wait, agents=own, keys=secrets)
    stop = uvloop.run(pilot.fly())
    if stop.status == "failed":
        raise RunError(f"the run failed: {stop.reason}")
    typer.echo(f"run {stop.status}", err=True)


@app.command("keys")
def write_keys(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write them.")],
) -> None:
    """Make the CURVE keys with which a server and its nodes know each other."""
    from orbswarm.protocols.keys import NODE_SECRET, SERVER_PUBLIC, make_keys

    for path in make_keys(folder):
        typer.echo(path)
    typer.echo(f"A node's machine needs only {SERVER_PUBLIC} and {NODE_SECRET}.", err=True)


@app.command()
def replay(
    run: RunFolder,
    name: Annotated[str, Option("--node", metavar="NAME", help="The craft to replay.")],
    agents: Agents = None,
) -> None:
    """Feed one node its recorded inputs, and report the first output that differs."""
    from orbswarm.launch.replay import replay as replay_node
    from orbswarm.protocols.recording import Recording

    matched = replay_node(Recording(run), name, agents or ())
    typer.echo(f"{name} replays exactly: all {matched:,} replies match.")


@app.command()
def scenarios(name: Annotated[str | None, Argument(help="The one to print.")] = None) -> None:
    """List the built-in scenarios, or print one as commented TOML."""
    from orbswarm.emulator.scenario_file import to_toml
    from orbswarm.launch.builtin import BUILT_IN, find_scenario

    if name is not None:
        typer.echo(to_toml(find_scenario(name)), nl=False)
        return
    for built_in in BUILT_IN:
        typer.echo(f"{built_in:<18} {find_scenario(built_in).description}")


@app.command()
def export(
    run: RunFolder,
    form: Annotated[Format, Option("--format", help="The kind of file to write.")] = Format.csv,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write. [default: RUN/FORMAT]")
    ] = None,
) -> None:
    """Write a run's truth, estimates, packets and clocks as tables."""
    from orbswarm.analysis.export import export_csv
    from orbswarm.protocols.recording import End, Recording

    recording = Recording(run)
    for path in export_csv(recording, out or recording.path.parent / form):
        typer.echo(path)
    if not any(recording.read(End)):
        typer.echo(f"{recording.path} is cut short or damaged; exported the part before", err=True)


@app.command()
def localise(
    ranges: Annotated[
        Path, Argument(help="CSV of from,to,range_m or from,to,rssi_dbm; time_s if nodes move.")
    ],
    anchors: Annotated[
        Path | None, Option(metavar="FILE", help="CSV of id,x,y,z: known positions, in metres.")
    ] = None,
    dim: Annotated[
        int | None, Option(metavar="2|3", min=2, max=3, help="[default: as the data show]")
    ] = None,
    method: Annotated[
        Method, Option(case_sensitive=False, help="The solver.")
    ] = Method.centralised,
    noise: Annotated[
        float | None,
        Option(metavar="SIGMA", help="Of one link, in metres or dB. [default: estimated]"),
    ] = None,
    range_bias: Annotated[
        float | None,
        Option(metavar="M", help="How much too long ranges read. [default: estimated]"),
    ] = None,
    rssi_at_1m: Annotated[
        float | None, Option(metavar="DBM", help="The signal at one metre. [default: estimated]")
    ] = None,
    exponent: Annotated[
        float | None, Option(metavar="N", help="Of the path loss. [default: estimated]")
    ] = None,
) -> None:
    """Find positions from measured ranges or RSSI, and print them as CSV."""
    from orbswarm.launch.localise.command import localise_files
    from orbswarm.launch.localise.noise import Hints

    hints = Hints(noise, range_bias, rssi_at_1m, exponent)
    typer.echo(localise_files(ranges, anchors, dim, method, hints).encode(), nl=False)


def _resolve(name: str, seed: int | None, settings: list[str] | None) -> "Scenario":
    from orbswarm.emulator.scenario_file import parse_override
    from orbswarm.launch.builtin import find_scenario

    overrides = dict(map(parse_override, settings or ()))
    return find_scenario(name, overrides if seed is None else overrides | {"seed": seed})


def _checked(speed: float) -> float:
    if not 0 <= speed < math.inf:
        raise InputError(f"--speed {speed:g}: expected a positive number, or 0 for no pacing")
    return speed
