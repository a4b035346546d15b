import numpy as np
import pytest
import traffic
from gnuradio import otfs_isac
from gnuradio.otfs_isac.fusion.collator import Collator
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from support import nodes, paper

FIVE = [(30, -20), (400, 40), (-10, 380), (420, 390), (200, -60)]
RING = [(200 + 290 * np.cos(angle), 200 + 290 * np.sin(angle)) for angle in np.arange(8) * 0.78]
TRIANGULATIONS = ["least_squares", "average", "nearest_neighbour"]


def straight(starts, updates):
    return traffic.walk(np.random.default_rng(0), starts, updates, diffusion=0)


def normalized_squares(updates, history):
    squares = []
    for update, states in list(zip(updates, history, strict=True))[4:]:
        rows = traffic.nearest(update, states)
        errors = update.states[rows] - states
        weights = np.linalg.inv(update.covariances[rows])
        squares.append(np.einsum("ti,tij,tj->t", errors, weights, errors))
    return np.ravel(squares)


@pytest.mark.parametrize("triangulation", TRIANGULATIONS)
def test_exact_paths_give_the_exact_state(triangulation):
    """Holds the corrections to matrix A, the bistatic Doppler and the unit vectors."""
    tracker = {"filter": "none", "triangulation": triangulation}
    scenario = paper({"nodes": nodes(FIVE), "tracker": tracker})
    history, fusion = straight([[150, 220, 17, -11]], 3), otfs_isac.Fusion(scenario)
    for index, states in enumerate(history):
        reports = [
            traffic.report(node.name, index / 2, traffic.echo(scenario, states, at))
            for at, node in enumerate(scenario.nodes)
        ]
        update = fusion.update(index / 2, reports)
    np.testing.assert_allclose(update.states, history[-1], atol=1e-3)


@pytest.mark.parametrize(
    ("method", "triangulation"),
    [("paths", "least_squares"), ("fixes", "least_squares"), ("fixes", "average")]
    + [("none", one) for one in TRIANGULATIONS[:2]],
)
def test_stated_covariances_are_consistent(method, triangulation):
    """The mean NEES of four numbers is 4. For "average", only if shared ranges are counted."""
    overrides = {"tracker.filter": method, "tracker.triangulation": triangulation}
    scenario, rng = paper({"nodes": nodes(FIVE[:4]), **overrides}), np.random.default_rng(1)
    squares = []
    for _ in range(6):
        history = traffic.walk(rng, traffic.random_starts(rng, 4, 15), 30)
        squares += [*normalized_squares(traffic.track(rng, scenario, history), history)]
    assert np.mean(squares) == pytest.approx(4, rel=0.12)


def test_the_triangle_gives_a_velocity_on_the_line_between_its_receivers():
    history = straight([[150, 250, 5, -5]], 30)

    def rmse(triangulation):
        scenario = paper({"tracker.filter": "none", "tracker.triangulation": triangulation})
        errors = traffic.errors(traffic.track(np.random.default_rng(4), scenario, history), history)
        return np.sqrt(np.mean(errors[..., 2:] ** 2))

    assert rmse("average") < 1.5 * rmse("least_squares")


def test_filtering_and_weighting_each_lower_the_error():
    history = traffic.walk(np.random.default_rng(2), [[90, 60, 5, 9], [300, 250, -8, 2]], 50)

    def rmse(**tracker):
        overrides = {f"tracker.{key}": value for key, value in tracker.items()}
        scenario = paper({"nodes": nodes(FIVE), **overrides})
        errors = traffic.errors(traffic.track(np.random.default_rng(3), scenario, history), history)
        return np.sqrt(np.mean(errors.reshape(-1, 2, 2) ** 2, axis=(0, 2)))

    average, weighted = rmse(filter="none", triangulation="average"), rmse(filter="none")
    selected = rmse(filter="none", triangulation="nearest_neighbour", neighbour_distance_m=0.2)
    assert np.all(weighted < [0.8, 0.9] * average)
    assert np.all(weighted < selected) and selected[1] < average[1]
    assert rmse(filter="fixes")[1] < 0.4 * weighted[1]
    np.testing.assert_allclose(rmse(filter="paths"), rmse(filter="fixes"), rtol=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_vehicles_that_cross_keep_their_identities(seed):
    history = straight([[100, 200, 20, 0], [200, 100, 0, 20]], 21)
    updates = traffic.track(np.random.default_rng(seed), paper(), history)
    before, after = (
        [updates[at].tracks[row] for row in traffic.nearest(updates[at], history[at])]
        for at in (5, 20)
    )
    assert before == after and sorted(before) == [1, 2]


def test_false_paths_start_no_track_and_harm_none():
    rng = np.random.default_rng(4)
    history = traffic.walk(rng, traffic.random_starts(rng, 3, 20), 40)
    updates = traffic.track(rng, paper(), history, clutter=5)
    assert {track for update in updates for track in update.tracks} == {1, 2, 3}
    assert np.abs(traffic.errors(updates, history)[..., :2]).max() < 0.5


def test_eight_nodes_track_thirty_vehicles():
    rng = np.random.default_rng(5)
    history = traffic.walk(rng, traffic.random_starts(rng, 30, 5), 10)
    updates = traffic.track(rng, paper({"nodes": nodes(RING)}), history, clutter=1)
    assert updates[-1].tracks == list(range(1, 31))
    assert np.abs(traffic.errors(updates, history)[..., :2]).max() < 0.2


@pytest.mark.parametrize(("confirm", "missed"), [(2, 3), (4, 0)])
def test_a_track_starts_and_ends_as_the_settings_say(confirm, missed):
    scenario = paper({"tracker.confirm_updates": confirm, "tracker.max_missed_updates": missed})
    history = [*straight([[100, 150, 10, 0]], 6), *[np.empty((0, 4))] * 6]
    updates = traffic.track(np.random.default_rng(6), scenario, history)
    alive = [index for index, update in enumerate(updates) if update.tracks]
    assert alive == list(range(confirm - 1, 6 + missed))


@pytest.mark.parametrize(("silent", "last_alive"), [(False, 24), (True, 14)])
def test_two_nodes_carry_a_track_unless_the_third_keeps_denying_it(silent, last_alive):
    scenario, rng = paper(), np.random.default_rng(7)
    fusion, alive = otfs_isac.Fusion(scenario), []
    for index, states in enumerate(straight([[100, 150, 10, 3]], 25)):
        reports = traffic.reports(rng, scenario, index / 2, states)
        if index >= 5:
            reports[2:] = [traffic.report("rx2", index / 2)] if silent else []
        update = fusion.update(index / 2, reports)
        if update.tracks:
            alive.append(index)
            assert np.linalg.norm(update.states[0, :2] - states[0, :2]) < 0.5
    assert alive[-1] == last_alive


def heard(scenario, vehicles_by_node):
    """The updates of a fusion whose nodes each hear the given vehicles, burst after burst."""
    fusion = otfs_isac.Fusion(scenario)
    return [
        fusion.update(
            index / 2,
            [
                traffic.report(node.name, index / 2, traffic.echo(scenario, states, at))
                for at, (node, states) in enumerate(zip(scenario.nodes, burst, strict=True))
            ],
        )
        for index, burst in enumerate(vehicles_by_node)
    ]


def lender_for(scenario, state):
    """A parked vehicle elsewhere, whose last node's echo is a quarter bin after `state`'s."""
    wanted_s = traffic.echo(scenario, state, 2)[0, 0] + 0.25 / scenario.waveform.sample_rate_hz
    x_m = brentq(lambda x_m: traffic.echo(scenario, [x_m, 330, 0, 0], 2)[0, 0] - wanted_s, 0, 400)
    return [x_m, 330, 0, 0]


def test_a_ghost_hidden_at_one_node_yields_to_a_vehicle_with_three_paths_of_its_own():
    scenario = paper()
    ghost, vehicle = [200, 100, 0, 0], [100, 200, 0, 0]  # the same echo at the anchor
    lender = lender_for(scenario, ghost)
    before = [[lender, ghost], [lender, ghost], [lender]]
    after = [[lender, vehicle], [lender, ghost, vehicle], [lender, vehicle]]
    updates = heard(scenario, [[[lender]] * 3] * 3 + [before] * 12 + [after] * 18)
    np.testing.assert_allclose(updates[14].states, [lender, ghost], atol=0.5)
    np.testing.assert_allclose(updates[-1].states, [lender, vehicle], atol=0.5)


@pytest.mark.parametrize("is_hidden", [True, False])
def test_two_paths_start_a_track_only_if_the_third_may_be_hidden_and_then_slowly(is_hidden):
    scenario, vehicle = paper(), [100, 200, 0, 0]
    lender = lender_for(scenario, vehicle) if is_hidden else [300, 330, 0, 0]
    burst = [[lender, vehicle], [lender, vehicle], [lender]]
    counts = [len(one.tracks) for one in heard(scenario, [[[lender]] * 3] * 3 + [burst] * 12)[3:]]
    assert counts[:4] == [1] * 4 and counts[-1] == 1 + is_hidden


@given(st.permutations(list("aaaabbbbcccc")))
def test_updates_do_not_depend_on_the_order_in_which_nodes_report(arrivals):
    collator, clocks, closed = Collator("abc", 1e6), dict.fromkeys("abc", 0), []
    for node in arrivals:
        if (node, clocks[node]) != ("b", 1):
            closed += collator.add(traffic.report(node, clocks[node]))
        clocks[node] += 1
    assert ["".join(one.node for one in update) for update in closed] == ["abc", "ac", "abc", "abc"]
    assert (collator.missing_reports, collator.late_reports) == (1, 0)


def test_a_slow_node_is_not_waited_for_and_its_late_report_is_counted():
    collator = Collator("abc", 1e6, max_delay_s=1)
    closed = [
        update
        for time_s in range(3)
        for node in "ab"
        for update in collator.add(traffic.report(node, time_s))
    ]
    assert [[(one.node, one.time_s) for one in update] for update in closed] == [
        [("a", 0), ("b", 0)]
    ]
    assert collator.add(traffic.report("c", 0)) == []
    assert len(collator.add(traffic.report("c", 1))[0]) == 3
    assert collator.late_reports == 1
