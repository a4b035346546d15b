"""The block that turns all nodes' reports into tracks."""

from dataclasses import replace
from typing import Any

from .. import _native, messages
from ..deployment.limits import flaws
from ..errors import logger
from ..fusion import Report, TrackUpdate
from ..fusion.collator import Collator
from ..fusion.feedback import FeedbackLoop, Request
from ..fusion.range_tracker import RangeTracker
from ..plugins.loading import Given
from ..plugins.tracking import tracking
from ..scenario import Scenario
from ..scenario.site import gives_positions
from ..wording import counted


def collate(collator: Collator, fields: dict[str, Any]) -> list[list[Report]]:
    """The updates that a message on a node's "reports" closes."""
    if fields.get("end_of_stream"):
        return collator.end(fields["node"])
    if fields.get("skipped"):
        return collator.reach(fields["node"], collator.sample_of(fields["time_s"]))
    return collator.add(messages.report_of(fields))


def _request_of(fields: dict[str, Any]) -> Request:
    provisional = messages.report_of(fields) if fields["round"] else None
    return Request(fields["node"], float(fields["time_s"]), int(fields["round"]), provisional)


class fusion_sink(_native.message_block):
    """Associates, triangulates and tracks.

    Takes every node's reports and requests on "reports". Gives "tracks" and "predictions".
    Nodes that cannot tell a position get tracks in bistatic range and range rate instead.

    Args:
        scenario: Its nodes and [tracker] table are used.
        motion_model, tracker: Plug-ins, as a class or as "FILE.py:CLASS".
    """

    def __init__(
        self, scenario: Scenario, *, motion_model: Given = None, tracker: Given = None
    ) -> None:
        loop = FeedbackLoop(scenario, tracking(scenario, motion_model, tracker))
        collator, names = loop.collator, [node.name for node in scenario.nodes]
        ranges = None if gives_positions(scenario) else RangeTracker(scenario)
        for warning in flaws(scenario):
            logger.warning("%s", warning)

        def tracks_message(update: TrackUpdate, reports: list[Report]) -> messages.Message:
            if ranges is None:
                return messages.tracks_message(update)
            found, shares = ranges.update(update.time_s, reports)
            return messages.tracks_message(replace(update, path_shares=shares), found)

        def fuse(updates: list[list[Report]]) -> messages.Outbox:
            bursts = iter(updates)
            return [
                ("tracks", tracks_message(result, next(bursts)))
                if isinstance(result, TrackUpdate)
                else ("predictions", messages.predictions_message(result, names))
                for result in loop.advance(updates, volunteer=scenario.receiver.feedback)
            ]

        def on_message(_: str, message: messages.Message) -> messages.Outbox:
            with messages.reading(message, "report") as fields:
                if "round" in fields:
                    updates = loop.take_request(_request_of(fields))
                else:
                    updates = collate(collator, fields)
            return fuse(updates)

        def on_end() -> messages.Outbox:
            outbox = fuse(collator.flush())
            if collator.late_reports:
                logger.warning("%d reports came too late to be used", collator.late_reports)
            if collator.misdated_reports:
                logger.warning(
                    "%s dated far ahead of the other nodes' could not be used; "
                    "check that all nodes keep the same time",
                    counted(collator.misdated_reports, "report"),
                )
            counts = {
                "late_reports": collator.late_reports,
                "missing_reports": collator.missing_reports,
            }
            return [*outbox, ("tracks", messages.encode({"end_of_stream": True, **counts}))]

        super().__init__("fusion_sink", ["reports"], ["tracks", "predictions"], on_message, on_end)
