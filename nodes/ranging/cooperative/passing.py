"""Members widen their head's view for a survey, with ranges that it cannot overhear."""

import numpy as np

from orbswarm.nodes.ranging.cooperative.cluster import ClusterAgent
from orbswarm.nodes.ranging.measurements import DipoleLinks, Links, Measurements, places_in
from orbswarm.protocols.packets import Layout

_MOST_LINKS = 160


def pass_links(agent: ClusterAgent) -> None:
    links, layout = agent.measured.links, _layout(agent)
    ends = links.ends
    within_reach = ends[:, (ends == agent.head).any(axis=0)].ravel()
    links = links[np.flatnonzero((places_in(within_reach, ends) < 0).all(axis=0))[:_MOST_LINKS]]
    rows = np.zeros(len(links), layout.row)
    for name in layout.row.names or ():
        rows[name] = getattr(links, name)
    agent.post_rows(layout, agent.head, rows, agent.head)


def with_passed_links(agent: ClusterAgent, measured: Measurements) -> Measurements:
    layout, own = _layout(agent), measured.links
    rows = agent.rows(layout, b"".join([heard.body for heard in agent.heard(layout)]))
    rows = np.unique(rows.view(f"V{rows.itemsize}")).view(layout.row)  # bytes sort far faster
    unheard = places_in(own.receiver, rows["receiver"]) < 0
    rows = rows[unheard & (rows["receiver"] != rows["sender"])]
    rows = rows[(rows["range_m"] > 0) | ~rows["logarithmic"]]
    names = layout.row.names or ()
    columns = {name: rows[name].astype(getattr(own, name).dtype) for name in names}
    passed: Links = type(own)(**columns, late_s=np.zeros(len(rows)))
    return Measurements(own + passed, measured.fixes)


def _layout(agent: ClusterAgent) -> Layout:
    with_dipoles = isinstance(agent.measured.links, DipoleLinks)
    return agent.layouts.dipoles if with_dipoles else agent.layouts.links
