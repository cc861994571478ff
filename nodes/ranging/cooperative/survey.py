"""A cold start: positions from one epoch's ranges, for craft that have no belief to correct.

Solvers map the craft around them, stitch their maps into one frame and tie that to the orbit
frame. Then all relax: each refits itself to its neighbours, turn after turn.
"""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from orbswarm.nodes.agent import Steps, Wait
from orbswarm.nodes.ranging.cooperative.belief import Belief, root_of, shared_draws
from orbswarm.nodes.ranging.cooperative.cluster import ClusterAgent
from orbswarm.nodes.ranging.cooperative.election import rank
from orbswarm.nodes.ranging.cooperative.passing import pass_links, with_passed_links
from orbswarm.nodes.ranging.cooperative.patch import Patch
from orbswarm.nodes.ranging.cooperative.star import Star
from orbswarm.nodes.ranging.cooperative.stitching import Stitching
from orbswarm.nodes.ranging.cooperative.ties import tie
from orbswarm.nodes.ranging.epochs import SOLVE_SLOT
from orbswarm.nodes.ranging.measurements import Measurements
from orbswarm.nodes.ranging.snapshot import Doubt
from orbswarm.physics.arrays import Floats, norm
from orbswarm.physics.gravity import POSITION
from orbswarm.protocols.packets import Rows

_MOST_TURNS = 30
_DOUBTS = (None, *Doubt)
_LOWER = np.tril_indices(3)


@dataclass(frozen=True)
class Found:
    belief: Belief
    """Only the position is new."""
    covariance_m2: Floats
    doubt: Doubt | None = None


class Survey:
    """One craft's part: `map`, and then `place`, unless it is a head that only serves others."""

    def __init__(self, agent: ClusterAgent, callers: list[int], gain_sigma: float) -> None:
        self._agent, self._callers = agent, callers
        self._gain_sigma, self._dim = gain_sigma, agent.config.dim
        self._stitching = Stitching(agent)
        self._fixes: Rows = np.zeros(0, agent.layouts.fixes.row)
        self._tried: dict[int, int] = {}  # how many neighbours did not suffice, by frame

        slots = int(agent.config.ranging.period_s / agent.config.slot_s)
        self._turns = min(slots // 8, _MOST_TURNS)
        self._relax_slot = slots - self._turns - 3
        self._tie_slot = (SOLVE_SLOT + 2 * self._relax_slot) // 3

    def map(self) -> Steps:
        agent, stitching, framed = self._agent, self._stitching, self._agent.config.framed
        measured = self._with_references()
        if agent.is_member:
            pass_links(agent)
            yield agent.slot(SOLVE_SLOT + 2)
        elif self._callers:
            yield agent.slot(SOLVE_SLOT + 1)
            measured = with_passed_links(agent, measured)
        if not (agent.is_member and stitching.hears_head()):
            patch = Patch.around(agent.address, measured, self._gain_sigma, self._dim)
            stitching.adopt(patch, agent.address)
        anchored = stitching.patch if len(measured.fixes) else None

        yield from stitching.agree(self._tie_slot)
        if framed:
            self._share_fixes(anchored)
            yield from stitching.spread_ties(measured.fixes, self._relax_slot)
        else:
            agent.frame = stitching.frame
            self._share_fixes(stitching.patch)

    def place(self, start: Belief) -> Generator[Wait, None, Found | None]:
        """The craft's position, in a belief that is otherwise `start`."""
        agent = self._agent
        yield agent.slot(self._relax_slot)
        settled, found = self._settled(start), self._rough(start)
        sound = found.belief if found and not found.doubt else None
        if settled and not (sound and settled.doubt == Doubt.TOO_FEW_ANCHORS):
            if not settled.doubt:
                agent.announce(settled.belief, turn=1)
            return settled
        for turn in range(1, self._turns + 1):
            if sound:
                agent.announce(sound, turn)
            yield agent.slot(self._relax_slot + turn)
            if late := self._catch_up(start, placed=sound is not None):
                sound = late
            elif sound:
                sound = sound.relaxed(agent.advise_alone(sound, relaxing=True))
        return self._checked(start, _found(sound) if sound else found)

    def _with_references(self) -> Measurements:
        """The epoch's measurements, with the neighbours that know their positions as anchors."""
        measured = self._agent.measured
        if not self._agent.config.framed:
            return Measurements(measured.links, measured.fixes[np.zeros(0, np.int64)])
        around = self._agent.neighbourhood()
        return measured.with_fixes(around.craft, around.states[:, POSITION], around.sigma_m)

    def _share_fixes(self, patch: Patch | None) -> None:
        """A solver that sees the whole swarm needs no more than that, and nor do its members."""
        agent, layout, dim = self._agent, self._agent.layouts.fixes, self._dim
        if not patch or patch.covariance_m2 is None:
            return
        covariance_m2 = np.pad(patch.covariance_m2, ((0, 0), (0, 3 - dim), (0, 3 - dim)))
        rows = np.zeros(len(patch.craft), layout.row)
        rows["craft"], rows["position_m"][:, :dim] = patch.craft, patch.position_m
        rows["root_m"] = np.array([root_of(each)[_LOWER] for each in covariance_m2]).reshape(-1, 6)
        rows["doubt"] = [_DOUBTS.index(doubt) for doubt in patch.doubt]
        agent.post_rows(layout, agent.frame, rows[np.isin(patch.craft, self._callers)])
        self._fixes = rows

    def _settled(self, start: Belief) -> Found | None:
        agent, layout = self._agent, self._agent.layouts.fixes
        offers = [(agent.frame, self._fixes)]
        offers += [(h.fields[1], agent.rows(layout, h.body)) for h in agent.heard(layout)]
        for frame, rows in offers:
            for row in rows[rows["craft"] == agent.address]:
                root_m = np.zeros((3, 3))
                root_m[_LOWER], agent.frame = row["root_m"], frame
                # Half the error of such a fix is taken to be common to all craft.
                common = shared_draws("whole", agent.epoch, np.arange(3), agent.wire.size)
                errors_m = root_m @ (common + agent.draws(3)) / np.sqrt(2)
                belief = _moved(start, row["position_m"], errors_m)
                return Found(belief, root_m @ root_m.T, _DOUBTS[row["doubt"]])
        return None

    def _rough(self, start: Belief) -> Found | None:
        """This craft's position on the stitched map."""
        agent, stitching, dim = self._agent, self._stitching, self._dim
        links, position_m = agent.measured.links, stitching.position_m
        if position_m is None or not len(links):
            return None
        sigma_m = float(np.median(agent.measured.sigma_m(self._gain_sigma)))
        errors_m, doubt = sigma_m * agent.draws(dim), None
        if agent.config.framed:
            if not len(stitching.ties):
                return None
            tied = tie(stitching.ties, position_m, sigma_m, agent.epoch, agent.wire.size)
            position_m, errors_m, doubt = tied.position_m, errors_m + tied.errors_m, tied.doubt
        else:  # the map warps more with each hop from its root, and alike for neighbours
            nearby = agent.measured.craft
            draws = shared_draws("warp", agent.epoch, nearby, dim * agent.wire.size)
            hops = 1 + norm(position_m) / np.median(np.abs(links.range_m))
            errors_m += sigma_m * np.sqrt(hops / len(nearby)) * draws.sum(axis=0).reshape(dim, -1)
        return _found(_moved(start, position_m, errors_m), doubt)

    def _catch_up(self, start: Belief, placed: bool) -> Belief | None:
        """A craft that the map missed, or left in a lesser frame, joins its neighbours' frame."""
        agent = self._agent
        if placed and agent.config.framed:
            return None
        frames = agent.neighbourhood().frame
        best = min(set(frames.tolist()), key=rank, default=agent.frame)
        count = int((frames == best).sum())
        if (placed and rank(best) >= rank(agent.frame)) or count <= self._tried.get(
            best, self._dim
        ):
            return None
        self._tried[best] = count
        found = self._by_star(start, self._star(best))
        if not found or found.doubt:
            return None
        agent.frame = best
        return found.belief

    def _checked(self, start: Belief, found: Found | None) -> Found | None:
        """Where its ranges leave room for doubt, a craft places itself among its neighbours."""
        star = self._star(self._agent.frame)
        if found and not found.doubt and star.confirms(found.belief.position_m[: self._dim]):
            return found
        return self._by_star(start, star) or (found if found and found.doubt else None)

    def _star(self, frame: int) -> Star:
        agent, around = self._agent, self._agent.neighbourhood()
        around = around[around.frame == frame]
        return Star(agent.address, agent.measured.links, around, self._gain_sigma, self._dim)

    def _by_star(self, start: Belief, star: Star) -> Found | None:
        if not (solved := star.solve()):
            return None
        position_m, covariance_m2, doubt = solved
        errors_m = root_of(covariance_m2) @ self._agent.draws(self._dim)
        errors_m += star.shared_errors_m[: self._dim]
        return _found(_moved(start, position_m, errors_m), doubt)


def _moved(start: Belief, position_m: Floats, errors_m: Floats) -> Belief:
    missing = 3 - len(position_m)
    return start.moved(np.pad(position_m, (0, missing)), np.pad(errors_m, ((0, missing), (0, 0))))


def _found(belief: Belief, doubt: Doubt | None = None) -> Found:
    return Found(belief, belief.covariance_m2, doubt)
