"""A report with a wrong time costs only itself."""

import itertools

import numpy as np
import pytest
from gnuradio import otfs_isac
from gnuradio.otfs_isac.fusion.collator import Collator

RATE_HZ = 61.44e6


def report(node, time_s):
    nothing = dict.fromkeys(("delay_s", "doppler_hz", "covariance", "snr_db", "gains"), ())
    return otfs_isac.Report(node=node, time_s=time_s, noise_power=1, **nothing)


def collated(collator, arrivals):
    """{time: nodes} of the updates that close while the reports still come."""
    updates = [update for one in arrivals for update in collator.add(report(*one))]
    return {update[0].time_s: "".join(one.node for one in update) for update in updates}


def in_turn(nodes, times_s):
    return [(node, time_s) for time_s in times_s for node in nodes]


@pytest.mark.parametrize("max_delay_s", [None, 0.1, 1, 30])
@pytest.mark.parametrize("nodes", ["a", "ab", "abc"])
@pytest.mark.parametrize("ahead_s", [3, 1e9])
def test_one_report_from_the_future_is_dropped(nodes, max_delay_s, ahead_s):
    times_s = np.arange(12) / 2
    for place in range(6 * len(nodes)):
        arrivals, collator = in_turn(nodes, times_s), Collator(nodes, RATE_HZ, max_delay_s)
        arrivals.insert(place, ("a", arrivals[place][1] + ahead_s))
        assert collated(collator, arrivals) == dict.fromkeys(times_s, nodes), place
        assert (collator.misdated_reports, collator.late_reports, collator.flush()) == (1, 0, [])


@pytest.mark.parametrize("ahead_s", [3.25, 1e9])
def test_a_node_whose_clock_stays_ahead_does_not_make_the_others_late(ahead_s):
    times_s, collator = np.arange(40) / 2, Collator("abc", RATE_HZ, 1)
    arrivals = [
        (node, t + ahead_s * (node == "a" and t > 2)) for node, t in in_turn("abc", times_s)
    ]
    updates = collated(collator, arrivals)
    assert all("bc" in updates[time_s] for time_s in times_s) and collator.late_reports == 0


def test_a_skipped_burst_from_the_future_does_not_end_the_wait_for_its_node():
    collator = Collator("ab", RATE_HZ, 1)
    collated(collator, in_turn("ab", [0, 0.5, 1]))
    collator.reach("b", collator.sample_of(1e9))
    assert collated(collator, [("b", 1.5), *in_turn("ab", [2, 2.5])])[2.5] == "ab"


def test_a_pause_of_all_nodes_loses_nothing():
    times_s = [0, 0.5, 1, 3600, 3600.5]
    assert collated(Collator("abc", RATE_HZ, 1), in_turn("abc", times_s)) == dict.fromkeys(
        times_s, "abc"
    )


def test_the_last_node_goes_on_alone_even_after_a_pause():
    collator = Collator("ab", RATE_HZ, 1)
    collated(collator, in_turn("ab", [0, 0.5, 1]))
    alone_s = list(itertools.chain(np.arange(3, 8) / 2, np.arange(12, 30) / 2))
    assert list(collated(collator, in_turn("a", alone_s))) == alone_s[:-3]


@pytest.mark.parametrize("first_s", [0, 1_790_000_000])
def test_a_node_that_is_just_the_longest_delay_behind_is_waited_for(first_s):
    times_s = [(first_s * 61_440_000 + burst * 6_144_000) / RATE_HZ for burst in range(30)]
    arrivals = in_turn("ab", times_s[:3])
    for ahead_s, behind_s in zip(times_s[3:], times_s, strict=False):
        arrivals += [("a", ahead_s), ("b", ahead_s), ("c", behind_s)]
    assert set(collated(Collator("abc", RATE_HZ, 0.3), arrivals).values()) == {"abc"}
