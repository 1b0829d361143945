"""Notes on what is not being monitored, so that a lack of alarms is not mistaken for good health."""

from rotorwatch._notes import Notes, listed
from rotorwatch.v1.portfolio_pb2 import FarmStatus


def note_coverage(status: FarmStatus, has_alarms: bool, notes: Notes) -> None:
    gaps = {
        "have no live model, and are not monitored": status.without_model,
        "are silent": status.monitoring.silent,
        "have a component of which less than half was charted": status.monitoring.poorly_covered,
    }
    for reason, turbines in gaps.items():
        if turbines:
            notes.add(f"These turbines of {status.farm} {reason}: {listed(turbines)}.")
    for feed in status.failing_feeds:
        notes.add(f"Rows of {status.farm} may be missing: feed {feed.name} {feed.trouble}.")
    if has_alarms:
        return
    coverage = status.monitoring.coverage
    share = f"{coverage.share:.0%}" if coverage.HasField("share") else "None"
    notes.add(
        f"No alarms were found. {share} of the last week's producing time of {status.farm} was charted."
    )
