"""Twenty processes in lock step, each sending one 64-byte packet a step round a ring.

Each contender stays up, and runs a turn of steps whenever it is asked to.
"""

import asyncio
import multiprocessing
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path

import msgpack
import uvloop
import zmq

NODES, PAYLOAD = 20, bytes(64)
_BOOT_STEPS, _DEADLINE_S = 50, 120

Turn = Callable[[], float]
"""It returns node-steps a second."""


@contextmanager
def orbswarm(steps: int) -> Iterator[Turn]:
    """The whole stack: truth, radio, clocks, codec, flight computer and recording."""
    from orbswarm.emulator.world import World
    from orbswarm.launch.builtin import find_scenario
    from orbswarm.launch.flight import Flight
    from orbswarm.launch.folder import claim_folder
    from orbswarm.launch.transports import LocalProcesses

    bare = {"attitude.enabled": False, "sync.enabled": False, "navigation.estimators": []}
    size = {"swarm.count": NODES - 1, "gnss.count": 0, "radio.loss": 0.0}
    world = World(find_scenario("swarm20", bare | size))
    step_ns = round(world.scenario.step_s * 1e9)

    async def launch(folder: Path) -> Flight:
        nodes = LocalProcesses(world, [f"{Path(__file__).with_name('chatter.py')}:Chatter"])
        return Flight(world, nodes, claim_folder(folder, "", world.scenario), report=False)

    def turn() -> float:
        turns, started = sum(map(world.turn_of, range(NODES))), time.perf_counter()
        runner.run(flight.run_until(world.now_ns + steps * step_ns))
        span_s = time.perf_counter() - started
        assert sum(map(world.turn_of, range(NODES))) - turns == NODES * steps
        return NODES * steps / span_s

    runner = asyncio.Runner(loop_factory=uvloop.new_event_loop)
    with tempfile.TemporaryDirectory() as folder, runner:
        flight = runner.run(launch(Path(folder)))
        try:
            runner.run(flight.run_until(_BOOT_STEPS * step_ns))
            yield turn
        finally:
            summary = runner.run(flight.land("interrupted"))
    assert summary.packets.delivered >= NODES * (world.now_ns // step_ns - _BOOT_STEPS)


@contextmanager
def bare_loop(steps: int) -> Iterator[Turn]:
    """Blocking ROUTER and DEALER sockets, and MessagePack. The server only passes packets on."""

    def turn() -> float:
        started = time.perf_counter()
        for step in range(steps):
            for place, node in enumerate(ring):
                router.send_multipart([node, msgpack.packb([step, sent[ring[place - 1]]])])
            for _ in ring:
                node, reply = router.recv_multipart()
                sent[node] = msgpack.unpackb(reply)[1]
        return NODES * steps / (time.perf_counter() - started)

    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.linger, router.rcvtimeo = 1000, _DEADLINE_S * 1000
        port = router.bind_to_random_port("tcp://127.0.0.1")
        with _processes(_bare_node, port):
            ring = [router.recv_multipart()[0] for _ in range(NODES)]
            sent = dict.fromkeys(ring, PAYLOAD)
            yield turn
            for node in ring:
                router.send_multipart([node, b""])


@contextmanager
def helics(steps: int, turns: int) -> Iterator[Turn]:
    """Message federates on HELICS's ZeroMQ core, each with one endpoint. The first paces all."""
    import helics as h

    def turn() -> float:
        ours.send(None)
        return NODES * steps / _awaited(ours)

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1] % 10_000 + 20_000  # HELICS takes a run of ports above it
    options = f"-f {NODES} --port={port} --local_interface=tcp://127.0.0.1 --loglevel=error"
    broker, (ours, theirs) = h.helicsCreateBroker("zmq", "", options), _SPAWN.Pipe()
    with _processes(_federate, port, steps, turns, theirs):
        yield turn
        broker.wait_for_disconnect(_DEADLINE_S * 1000)


def _awaited(pipe: Connection) -> float:
    assert pipe.poll(_DEADLINE_S), f"HELICS's turn did not come or end within {_DEADLINE_S} s"
    return pipe.recv()


_SPAWN = multiprocessing.get_context("spawn")


@contextmanager
def _processes(work: Callable[..., None], *arguments: object) -> Iterator[None]:
    started = [_SPAWN.Process(target=work, args=(i, *arguments), daemon=True) for i in range(NODES)]
    for process in started:
        process.start()
    try:
        yield
        for process in started:
            process.join(_DEADLINE_S)
            assert process.exitcode == 0, f"a process of {work.__name__} failed"
    finally:
        for process in started:
            process.kill()


def _bare_node(place: int, port: int) -> None:
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger, dealer.rcvtimeo = 0, _DEADLINE_S * 1000
        dealer.connect(f"tcp://127.0.0.1:{port}")
        dealer.send(b"")
        while wake := dealer.recv():
            dealer.send(msgpack.packb([msgpack.unpackb(wake)[0], PAYLOAD]))


def _federate(place: int, port: int, steps: int, turns: int, pipe: Connection) -> None:
    import helics as h

    info = h.helicsCreateFederateInfo()
    info.core_type = "zmq"
    info.core_init = (
        f"-f 1 --broker_address=tcp://127.0.0.1:{port} --local_interface=tcp://127.0.0.1"
    )
    h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_PERIOD, 1.0)
    federate = h.helicsCreateMessageFederate(f"node{place}", info)
    endpoint, heard = h.helicsFederateRegisterGlobalEndpoint(federate, f"radio{place}", ""), 0
    h.helicsEndpointSetDefaultDestination(endpoint, f"radio{(place + 1) % NODES}")
    h.helicsFederateEnterExecutingMode(federate)
    for turn in range(turns):
        if place == 0:
            _awaited(pipe)
        started = time.perf_counter()
        for step in range(turn * steps, (turn + 1) * steps):
            h.helicsEndpointSendBytes(endpoint, PAYLOAD)
            h.helicsFederateRequestTime(federate, step + 1)
            while h.helicsEndpointHasMessage(endpoint):
                heard += h.helicsMessageGetBytes(h.helicsEndpointGetMessage(endpoint)) == PAYLOAD
        if place == 0:
            pipe.send(time.perf_counter() - started)
    h.helicsFederateDisconnect(federate)
    assert heard >= turns * steps - 1
