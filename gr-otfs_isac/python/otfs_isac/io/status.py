"""What the radios and the network have counted, and what each count means."""

from collections.abc import Iterator, Mapping

_MEANINGS = {
    "dropped": "bursts were dropped because the receiver was still busy; lengthen "
    "burst_interval_s or shorten the bursts",
    "overflows": "overflows: the computer did not read the radio in time; lower the sample rate, "
    "or enlarge the driver's buffers",
    "lost_in_gaps": "bursts were lost in overflows",
    "not_found": "bursts were not found; the direct path is blocked, or the anchor left them out",
    "skipped": "bursts were left out, as the transmitter was not ready; raise radio.lead_time_s",
    "late": "bursts reached the radio late and were not sent; raise radio.lead_time_s",
    "underflows": "underflows: a burst's samples reached the radio too slowly",
    "sequence_errors": "packets were lost on their way to the radio; check its cable and network",
    "unsent_reports": "reports were not sent because the fusion did not answer",
    "refused_messages": "messages from the network were malformed, and were ignored",
    "refused_keys": "connections had the wrong key",
}


def explained(status: Mapping[str, Mapping[str, int]]) -> Iterator[str]:
    for source, counts in sorted(status.items()):
        for key, meaning in _MEANINGS.items():
            if counts.get(key):
                yield f"{source}: {counts[key]} {meaning}"
