import pytest

from flying import Bench
from orbswarm.nodes.agent import Agent, Wait
from orbswarm.nodes.computer import FlightComputer
from orbswarm.protocols.codec import decode_from_node
from orbswarm.protocols.errors import InputError
from orbswarm.protocols.messages import Wake


@pytest.fixture(scope="module")
def config():
    return Bench(agents=[]).world.onboard[1]


class Faulty(Agent):
    name = "faulty"

    def run(self):
        yield Wait(1 / 0)


class Restless(Agent):
    name = "restless"

    def run(self):
        while True:
            yield Wait(0.0)


@pytest.mark.parametrize(
    ("agent", "message"), [(Faulty, "ZeroDivisionError"), (Restless, "'restless' never sleeps")]
)
def test_a_broken_agent_is_reported_with_its_clock_and_traceback(config, agent, message):
    failure = decode_from_node(FlightComputer(config, [agent]).answer(Wake(1, 2_500_000_000)))
    assert "2.500 s" in failure.text
    assert message in failure.text


def test_the_server_can_name_only_agents_that_this_machine_has(config):
    with pytest.raises(InputError, match=r"no agent 'os\.system' on this machine"):
        FlightComputer(config.model_copy(update={"agents": ["os.system"]}))
