"""How far apart the clocks were, with and without sync."""

import numpy as np

from orbswarm.analysis.clocks import SETTLING_S
from orbswarm.analysis.report.bins import Bins
from orbswarm.analysis.report.drawing import Timeline, figure
from orbswarm.analysis.report.markup import Section, paragraph
from orbswarm.analysis.report.quantities import DURATIONS, duration, seconds, unit_for
from orbswarm.analysis.report.traces import INK, SLATE, line, log_axis
from orbswarm.analysis.review import Review
from orbswarm.analysis.summary import Summary


def clocks(review: Review, summary: Summary, timeline: Timeline) -> Section | None:
    history, errors = review.history, review.clocks
    if len(history.time_s) < 2:
        return None
    # The reference agrees with itself exactly, which would flatter the RMS.
    counted = (history.time_s[:, None] >= history.release_s) & (errors.synced_s != 0)
    if not counted.any():
        return None
    time_s = history.time_s[np.nonzero(counted)[0]]
    bins = Bins(time_s, timeline.end_s, float(history.time_s[1] - history.time_s[0]))
    synced_s, syncing = np.abs(errors.synced_s[counted]), history.hub.sync.enabled
    unit = unit_for(float(np.median(synced_s)), DURATIONS, least=0.1)
    time = bins.time_s / timeline.unit.size
    rms, worst, raw = (
        curve_s / unit.size
        for curve_s in (bins.rms(synced_s), bins.largest(synced_s), bins.rms(errors.raw_s[counted]))
    )
    subject = "Swarm time" if syncing else "Clocks"
    traces = [
        line(time, worst, f"{subject}, worst craft", SLATE, width=0.8),
        line(time, rms, f"{subject}, RMS", INK),
    ]
    if syncing:
        traces.append(line(time, raw, "Clocks without sync, RMS", SLATE, "dash", 1.4))
    y = log_axis(f"Clock error ({unit.symbol})", rms, worst, raw)
    words = paragraph(
        "How far the craft's time is from the reference clock, which is the one that most follow.",
        "" if syncing else "Sync is off, so each craft goes by its own clock.",
        ""
        if summary.clock_rms_s is None
        else f"From {seconds(SETTLING_S)} after each craft's release, the RMS is "
        f"{duration(summary.clock_rms_s)}.",
        bins.remark,
    )
    return Section("Clocks", [words, figure([[timeline.panel(traces, y)]], 240)])
