"""The agent of the stack benchmark: in every step it sends 64 bytes to the next craft."""

from collections.abc import Iterator

from orbswarm.nodes import Agent, Wait


class Chatter(Agent):
    name = "chatter"
    listens = ("chatter.word",)

    def run(self) -> Iterator[Wait]:
        payload, neighbour = bytes(64), (self.config.address + 1) % self.config.count
        while True:
            self.receive("chatter.word")
            self.send("chatter.word", payload, neighbour)
            yield Wait(self.board.time_s + 1e-3)
