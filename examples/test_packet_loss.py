"""A first fault test: `pytest examples/test_packet_loss.py`."""

from orbswarm.launch import Swarm, faults


async def test_navigation_survives_loss():
    async with Swarm("swarm20", seed=1, duration_s=1800) as swarm:
        await swarm.run_for(600)
        swarm.inject(faults.Loss(rate=0.3, for_s=600))
        result = await swarm.finish()
    assert result.estimators["distributed"].rms_m < 3
