"""The block that turns all nodes' reports into tracks."""

from .. import _native, messages
from ..errors import logger
from ..fusion import Fusion, Report
from ..fusion.collator import Collator
from ..scenario import Scenario
from ..scene.geometry import are_collinear, node_positions

Outbox = list[tuple[str, messages.Message]]


def new_collator(scenario: Scenario, max_delay_s: float | None) -> Collator:
    names = [node.name for node in scenario.nodes]
    return Collator(names, scenario.waveform.sample_rate_hz, max_delay_s)


def collate(collator: Collator, message: messages.Message) -> list[list[Report]]:
    """The updates that a report, or the end of a node's reports, closes."""
    with messages.reading(message, "report") as fields:
        if fields.get("end_of_stream"):
            return collator.end(fields["node"])
        return collator.add(messages.report_of(fields))


class fusion_sink(_native.message_block):
    """Associates, triangulates and tracks. Takes "reports" from every node, gives "tracks"."""

    def __init__(self, scenario: Scenario) -> None:
        collator = new_collator(scenario, scenario.tracker.max_report_delay_s)
        fusion = Fusion(scenario)
        if are_collinear(node_positions(scenario)):
            logger.warning("the nodes are collinear: a vehicle and its mirror image look the same")

        def fuse(updates: list[list[Report]]) -> Outbox:
            results = (fusion.update(reports[0].time_s, reports) for reports in updates)
            return [("tracks", messages.tracks_message(result)) for result in results]

        def on_end() -> Outbox:
            outbox = fuse(collator.flush())
            if collator.late_reports:
                logger.warning("%d reports came too late to be used", collator.late_reports)
            counts = {
                "late_reports": collator.late_reports,
                "missing_reports": collator.missing_reports,
            }
            return [*outbox, ("tracks", messages.encode({"end_of_stream": True, **counts}))]

        super().__init__(
            "fusion_sink",
            ["reports"],
            ["tracks"],
            lambda _, message: fuse(collate(collator, message)),
            on_end,
        )
