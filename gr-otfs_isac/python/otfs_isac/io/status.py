"""What the radios and the network have counted, and what each count means."""

from collections.abc import Iterator, Mapping

_MEANINGS = {
    "thinned": "bursts were searched for fewer paths because the receiver had fallen behind, so "
    "weak echoes may be missing; lengthen burst_interval_s or shorten the bursts",
    "gated": "bursts were searched for still fewer paths, and mostly where tracks predicted them, "
    "because the receiver stayed behind; new vehicles may have been found late",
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
# Between its first burst and its last, a receiver counts each one as one of these.
_RECEIVER_COUNTS = ("captured", "dropped", "lost_in_gaps", "not_found")
_MAX_ACQUISITION_BURSTS = 8  # acquisition takes one or two intervals, and may have to start again
_NO_BURSTS = (
    "check that it still streams, that the anchor transmits on its frequency, and the direct path"
)


def explained(status: Mapping[str, Mapping[str, int]]) -> Iterator[str]:
    """A warning for each loss, given the counts by source. Those of a healthy run give none."""
    seen = {
        source: sum(counts.get(key, 0) for key in _RECEIVER_COUNTS)
        for source, counts in status.items()
        if "captured" in counts
    }
    most = max(seen.values(), default=0)
    for source, counts in sorted(status.items()):
        if seen.get(source) == 0:
            yield f"{source}: its radio gave no burst; {_NO_BURSTS}"
        elif most - seen.get(source, most) > _MAX_ACQUISITION_BURSTS:
            yield (
                f"{source}: its radio gave {most - seen[source]} bursts fewer than another, as "
                f"they began late or stopped early; {_NO_BURSTS}"
            )
        for key, meaning in _MEANINGS.items():
            if counts.get(key):
                yield f"{source}: {counts[key]} {meaning}"
