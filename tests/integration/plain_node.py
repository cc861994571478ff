"""A node written from docs/protocol.md alone: `python plain_node.py ENDPOINT`.

Every ten seconds it reports its GNSS fix, greets the others, and notes whom it has heard.
"""

import sys

import msgpack
import zmq

EVERYONE, PERIOD_NS, SILENCE_MS = 65535, 10 * 10**9, 60_000


def reply_to(address, turn, clock_ns, samples, packets):
    fixes = [values for sensor, _, values, *_ in samples if sensor == "gnss"]
    variances = [0.25, 0, 0, 0.25, 0, 0.25]
    telemetry = [["estimate", "plain", address, clock_ns, fix, variances] for fix in fixes]
    telemetry += [
        ["note", "plain", f"{payload.decode()} from {sender}"]
        for kind, sender, _, payload, *_ in packets
        if kind == "plain.greeting"
    ]
    return ["reply", turn, [["plain.greeting", EVERYONE, b"hi"]], telemetry, clock_ns + PERIOD_NS]


def main():
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, SILENCE_MS
        socket.connect(sys.argv[1])
        socket.send(msgpack.packb(["hello", 1]))
        address = None
        while True:
            tag, *fields = msgpack.unpackb(socket.recv())
            if tag == "welcome":
                address = fields[0]["address"]
            elif tag == "wake":
                socket.send(msgpack.packb(reply_to(address, *fields[:4])))
            elif tag == "refusal":
                sys.exit(fields[0])
            elif tag == "stop":
                return


if __name__ == "__main__":
    main()
