"""How well the craft pointed, and how well they knew it."""

import numpy as np

from orbswarm.analysis.attitude import AttitudeScore, Pointing
from orbswarm.analysis.report.bins import Bins, cadence_s
from orbswarm.analysis.report.drawing import Timeline, figure
from orbswarm.analysis.report.markup import Section, folded, paragraph, table
from orbswarm.analysis.report.quantities import angle, percent, seconds
from orbswarm.analysis.report.traces import AXES, INK, SLATE, Spec, band, line, log_axis
from orbswarm.analysis.review import Review
from orbswarm.analysis.summary import Summary
from orbswarm.physics.arrays import Floats, norm

_MOST_UNFOLDED = 6


def attitude(review: Review, summary: Summary, timeline: Timeline) -> Section | None:
    history, errors, estimates = review.history, review.attitude, review.telemetry.attitudes
    if errors is None or summary.attitude is None or len(history.time_s) < 2:
        return None
    settings = history.hub.attitude
    untracked = errors.fitted & ~np.isin(history.names, settings.trackers)
    scored = untracked if untracked.any() else errors.fitted
    flying = errors.flying & scored

    step_s = float(history.time_s[1] - history.time_s[0])
    bins = Bins(history.time_s[np.nonzero(flying)[0]], timeline.end_s, step_s)
    pointing_deg = np.degrees(norm(errors.pointing_rad[flying]))
    rows = [[timeline.panel(*_curves(bins, pointing_deg, None, timeline), "Pointing")]]
    if (own := scored[estimates.craft]).any():
        time_s = estimates.time_s[own]
        period_s = cadence_s(time_s, estimates.craft[own], settings.cycle_s)
        variances_rad2 = np.einsum("nii->n", estimates.covariance_rad2[own]).clip(min=0)
        curves = _curves(
            Bins(time_s, timeline.end_s, period_s),
            np.degrees(norm(errors.knowledge_rad[own])),
            np.degrees(np.sqrt(variances_rad2)),
            timeline,
        )
        rows.append([timeline.panel(*curves, "Knowledge")])

    whom = "craft without a star tracker" if (errors.fitted != scored).any() else "all craft"
    words = paragraph(
        "Pointing is the angle between a craft's body and its own orbit frame. Knowledge is the",
        "angle between its estimated and true attitude, under the 3σ that its filter claims.",
        f"The pictures are over {whom}.",
        f"The table counts from {seconds(settings.settle_s)} on." if settings.settle_s else "",
        bins.remark,
    )
    scores = _tables(summary.attitude, whom.capitalize(), settings.trackers)
    return Section("Attitude", [words, figure(rows, 180), scores])


def _curves(
    bins: Bins, errors_deg: Floats, sigmas_deg: Floats | None, timeline: Timeline
) -> tuple[list[Spec], Spec]:
    time = bins.time_s / timeline.unit.size
    rms, worst = bins.rms(errors_deg), bins.largest(errors_deg)
    envelope = rms if sigmas_deg is None else 3 * bins.rms(sigmas_deg)
    y = log_axis("Error (degrees)", rms, worst, envelope)
    traces = [line(time, worst, "Worst craft", SLATE, width=0.8), line(time, rms, "RMS", INK)]
    if sigmas_deg is not None:
        floor = np.full_like(time, 10 ** y["range"][0])
        traces.insert(0, band(time, floor, np.maximum(envelope, floor), "Claimed 3σ", SLATE))
    return traces, y


def _tables(score: AttitudeScore, whom: str, trackers: list[str]) -> str:
    about = (f"About {name.lower()}" for name in AXES)
    headings = "RMS", "Pointing", *about, "Knowledge", "Within 3σ", "Coverage"
    each = [
        _row(f"{name} (star tracker)" if name in trackers else name, own)
        for name, own in score.craft.items()
    ]
    if len(each) <= _MOST_UNFOLDED:
        return table(headings, [_row(whom, score), *each])
    return table(headings, [_row(whom, score)]) + folded("Each craft", table(headings, each))


def _row(name: str, score: Pointing) -> list[str]:
    axes_deg = score.pointing_axes_rms_deg or (None, None, None)
    angles = map(angle, (score.pointing_rms_deg, *axes_deg, score.knowledge_rms_deg))
    return [name, *angles, percent(score.within_3_sigma), percent(score.coverage)]
