"""Which node flies which craft."""

import difflib
from collections.abc import Sequence

from orbswarm.protocols.messages import HUB, PROTOCOL_VERSION, Hello, Refusal
from orbswarm.protocols.recording import NodeInfo


class Roster:
    """Nodes are known by their identity on the socket, and craft by their address."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self.craft_of: dict[bytes, int] = {}
        self.identity_of: dict[int, bytes] = {}
        self.standby: set[bytes] = set()
        self._addresses = {"hub": HUB} | {name: address for address, name in enumerate(names)}
        self._nodes: dict[int, NodeInfo] = {}

    @property
    def missing(self) -> list[str]:
        return [name for address, name in enumerate(self.names) if address not in self.identity_of]

    @property
    def nodes(self) -> tuple[NodeInfo, ...]:
        return tuple(self._nodes[address] for address in sorted(self._nodes))

    def admit(self, identity: bytes, hello: Hello) -> int | Refusal | None:
        """The node's craft, or why it gets none, or None if it stands by."""
        if hello.version != PROTOCOL_VERSION:
            return Refusal(
                f"the node speaks protocol {hello.version} and the server {PROTOCOL_VERSION}; "
                "install the same release of Orbswarm on both"
            )
        if identity in self.craft_of:
            return self.craft_of[identity]
        if hello.resuming:
            return Refusal("the run that this node was flying in is over")
        if hello.name is not None and hello.name not in self._addresses:
            close = difflib.get_close_matches(hello.name, self.names, 3, 0)
            return Refusal(f"no craft is named {hello.name!r}; the nearest are {', '.join(close)}")

        # A node with no name takes the hub last, since a node for it may be on its way.
        wanted = [*range(1, len(self.names)), HUB]
        if hello.name is not None:
            wanted = [self._addresses[hello.name]]
        for address in wanted:
            if address not in self.identity_of:
                self.craft_of[identity], self.identity_of[address] = address, identity
                self._nodes[address] = NodeInfo(self.names[address], hello.host, hello.pid)
                return address
        if hello.standby:
            self.standby.add(identity)
            return None
        if hello.name is None:
            return Refusal(f"the swarm is full: all {len(self.names)} craft have a node")
        holder = self._nodes[wanted[0]]
        return Refusal(f"{holder.name} is taken, by process {holder.pid} on {holder.host}")

    def release(self, address: int) -> None:
        """Frees a craft whose node has gone."""
        del self.craft_of[self.identity_of.pop(address)]
        del self._nodes[address]
