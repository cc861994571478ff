"""What is loaded on a craft before launch. It holds no true state and not the world's seed."""

from typing import Literal

from pydantic import ConfigDict

from orbswarm.protocols.attitude import Almanac, AttitudeSettings, FieldSettings, VariogramSettings
from orbswarm.protocols.proximity import CoilPlan
from orbswarm.protocols.settings import (
    ClockSpec,
    NavigationSettings,
    RadioSpec,
    RangingSettings,
    Section,
    SyncSettings,
)


class OrbitPlan(Section):
    """The reference orbit, which defines the frame, and the forces to expect near it."""

    model: Literal["two_body", "clohessy_wiltshire", "held"]
    reference: list[float]
    """Inertial position and velocity at time zero."""
    j2: bool
    ballistic_m2_kg: float | None
    acceleration_psd_m2_s3: float


class Prior(Section):
    """A craft's planned or catalogued state in the orbit frame, and how far to trust it."""

    craft: int
    time_s: float
    state: list[float]
    sigma_m: float
    sigma_m_s: float


class Onboard(Section):
    model_config = ConfigDict(extra="ignore")  # a newer server may load more

    name: str
    address: int
    count: int
    """Craft in the swarm, hub included; their addresses count from 0."""
    seed: int
    """This craft's own seed, a one-way hash of the scenario's."""
    agents: list[str]
    """Names of agents registered on the node's machine, in the order in which they run."""
    slot_s: float
    """Long enough for a synchronised craft's packets to reach all its neighbours."""
    hub_at_origin: bool
    framed: bool
    """Whether priors or anchors tie positions to the orbit frame."""
    dim: Literal[2, 3] = 3
    """2 where all positions have z = 0, as those of radios on a floor may."""
    gnss_sigma_m: float
    orbit: OrbitPlan
    priors: list[Prior]
    """The craft's own prior, if it has one. The hub holds everyone's."""
    radio: RadioSpec
    clock: ClockSpec
    sync: SyncSettings
    ranging: RangingSettings
    navigation: NavigationSettings
    attitude: AttitudeSettings = AttitudeSettings()
    field: FieldSettings = FieldSettings()
    """The storm in it is the forecast one."""
    variogram: VariogramSettings = VariogramSettings()
    almanac: Almanac | None = None
    """Loaded where there is attitude control, or there are coils."""
    coils: CoilPlan | None = None

    @property
    def hub_is_bare(self) -> bool:
        """The hub is a deployer, with no attitude of its own."""
        return self.hub_at_origin and not self.attitude.hub
