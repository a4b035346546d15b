import json

import numpy as np
import pytest
from gnuradio import otfs_isac
from gnuradio.otfs_isac import deployment
from support import LIGHT_MPS, PAPER, command, nodes, paper, refusal, rows, summary

FIVE = np.array([(30.0, -20), (400, 40), (-10, 380), (420, 390), (200, -160)])
TARGET_M = np.array([150.0, 220])
IRREGULAR = [[0, 0], [400, 60], [330, 170], [390, 400], [120, 260], [-20, 330]]


def triangulated(nodes_m, squared_ranges, pairs):
    """[trial, 2]: the mean over triangles, each by subtracting the anchor's circle."""
    fixes = []
    for pair in map(list, pairs):
        sides = (
            squared_ranges[:, :1]
            - squared_ranges[:, pair]
            + (nodes_m[pair] ** 2).sum(axis=1)
            - nodes_m[0] @ nodes_m[0]
        )
        fixes.append(np.linalg.solve(2 * (nodes_m[pair] - nodes_m[0]), sides.T).T)
    return np.mean(fixes, axis=0)


def monte_carlo(nodes_m, variances, pairs, antennas=1):
    rng, true = np.random.default_rng(1), ((nodes_m - TARGET_M) ** 2).sum(axis=1)
    errors = np.sqrt(variances) * rng.standard_normal((antennas, 20_000, len(nodes_m)))
    return np.cov(np.mean([triangulated(nodes_m, true + one, pairs) for one in errors], axis=0).T)


def assert_agree(stated, measured):
    assert np.abs(stated - measured).max() < 0.05 * np.abs(measured).max()
    assert deployment.trace(stated) == pytest.approx(np.trace(measured), rel=0.05)
    assert deployment.largest_eigenvalue(stated) == pytest.approx(
        np.linalg.norm(measured, 2), rel=0.05
    )


@pytest.mark.parametrize("antennas", [1, 4, 10])
def test_one_triangle_agrees_with_monte_carlo_and_falls_as_one_over_the_antennas(antennas):
    stated = deployment.triangle_covariance(FIVE[:3], [4, 1, 9], antennas=antennas)
    assert_agree(stated, monte_carlo(FIVE[:3], [4, 1, 9], [(1, 2)], antennas))
    np.testing.assert_allclose(
        antennas * stated, deployment.triangle_covariance(FIVE[:3], [4, 1, 9])
    )


def test_many_triangles_and_orthogonal_groups_agree_with_monte_carlo():
    variances, pairs = [4, 1, 9, 2, 3], [(j, k) for k in range(1, 5) for j in range(1, k)]
    assert_agree(
        deployment.averaged_covariance(FIVE, variances), monte_carlo(FIVE, variances, pairs)
    )
    groups_m = np.array([(0.0, 0), (300, 0), (400, 0), (0, 250), (0, 400)])
    measured = monte_carlo(groups_m, variances, [(1, 3), (1, 4), (2, 3), (2, 4)])
    assert_agree(
        deployment.orthogonal_groups_covariance([300, 400], [250, 400], variances), measured
    )


def test_errors_of_path_lengths_carry_through_the_shared_anchor():
    ranges_m, variances = np.linalg.norm(FIVE[:3] - TARGET_M, axis=1), [0.01, 0.02, 0.005]
    lengths_m = (
        ranges_m
        + ranges_m[0]
        + np.sqrt(variances) * np.random.default_rng(2).standard_normal((20_000, 3))
    )
    measured = np.cov(triangulated(FIVE[:3], (lengths_m - lengths_m[:, :1] / 2) ** 2, [(1, 2)]).T)
    squared = deployment.squared_range_covariance(FIVE[:3], TARGET_M, variances)
    assert_agree(deployment.triangle_covariance(FIVE[:3], squared), measured)


def test_printed_forms_have_their_closed_values_at_a_right_angle():
    corner = [(0, 0), (200, 0), (0, 400)]
    assert deployment.triangle_area(corner) == pytest.approx(40_000)
    printed = np.diag([2 / 200**2, 2 / 400**2])
    np.testing.assert_allclose(deployment.printed_triangle_covariance(corner, 1), printed)
    np.testing.assert_allclose(
        np.diag(deployment.triangle_covariance(corner, 1)), np.diag(printed) / 4
    )
    np.testing.assert_allclose(deployment.printed_antennas_covariance(corner, 1, 2), printed / 8)
    np.testing.assert_allclose(
        deployment.printed_orthogonal_groups_covariance([200] * 2, [400] * 2, 1), printed
    )
    with pytest.raises(otfs_isac.InputError, match="collinear"):
        deployment.triangle_covariance([(0, 0), (1, 1), (5, 5)], 1)


@pytest.mark.parametrize(("gains", "antennas"), [("equal", 1), ("radar_equation", 3)])
def test_single_burst_fixes_of_the_whole_chain_meet_the_predicted_bound(tmp_path, gains, antennas):
    scene = {
        "targets": [{"position_m": TARGET_M}],
        "diffusion": 0,
        "bursts": 300,
        "snr_db": -5,
        "gains": gains,
    }
    scenario = paper({"scene": scene, "nodes": nodes(FIVE[:4], antennas), "tracker.filter": "none"})
    scenario.save(tmp_path / "lone.toml")
    command("simulate", tmp_path / "lone.toml", "--out", tmp_path)
    errors, bound = summary(tmp_path)["errors"], deployment.bounds(scenario, TARGET_M)
    assert 0.85 < errors["position_rmse_m"] / bound.position_m < 1.2
    assert 0.85 < errors["velocity_rmse_mps"] / bound.velocity_mps < 1.2


def test_the_link_budget_is_the_radar_equation():
    scenario = paper({"plan": {"transmit_power_dbm": 30, "antenna_gains_db": 40, "rcs_m2": 10}})
    received_w = 1e4 * (LIGHT_MPS / 30e9) ** 2 * 10 / ((4 * np.pi) ** 3 * (100 * 300) ** 2)
    noise_w = 1.380649e-23 * 290 * 61.44e6 * 10**0.7
    assert deployment.bounds(scenario, [100, 0]).snr_db[1] == pytest.approx(
        10 * np.log10(4160 * received_w / noise_w)
    )


def merit(scenario, placement):
    placed = deployment.with_nodes_at(scenario, deployment.place(scenario, placement))
    values = deployment.bounds(placed, deployment.covered_points(placed)).position_m
    return values.max() if scenario.plan.objective == "worst" else values.mean()


@pytest.mark.parametrize("objective", ["mean", "worst"])
@pytest.mark.parametrize(
    ("plan", "most"),
    [
        ({}, 1),
        ({"receivers": 4, "fixed_anchor": True}, 1),
        ({"polygon_m": IRREGULAR}, 0.98),
        ({"sites_m": np.random.default_rng(3).uniform(0, 400, (25, 2)), "receivers": 3}, 1),
        ({"road_m": [[0, 190], [200, 210], [400, 300]], "transmit_power_dbm": 40}, 1),
    ],
)
def test_the_optimizer_is_never_worse_than_the_orthogonal_layout(plan, most, objective):
    scenario = paper({"plan": plan | {"objective": objective}})
    assert merit(scenario, "optimized") <= most * merit(scenario, "orthogonal")


@pytest.mark.parametrize("placement", ["random", "orthogonal", "optimized"])
def test_nodes_stay_on_their_site(placement):
    from matplotlib.path import Path

    places_m = deployment.place(
        paper({"plan": {"polygon_m": IRREGULAR, "receivers": 3}}), placement
    )
    assert (
        len(places_m) == 4
        and Path([*IRREGULAR, IRREGULAR[0]], closed=True)
        .contains_points(places_m, radius=1e-3)
        .all()
    )
    listed_m = deployment.place(paper({"plan.sites_m": IRREGULAR}), placement).round(6).tolist()
    assert len({IRREGULAR.index(place) for place in listed_m}) == 3


def test_plan_writes_a_scenario_that_runs(tmp_path):
    done = command("plan", PAPER, "--out", tmp_path, "--receivers=3", "--set=scene.bursts=8")
    assert "2.44 m in range" in done.stdout and "short prefix" in done.stderr
    layouts = json.loads((tmp_path / "plan.json").read_text())["layouts"]
    assert layouts["orthogonal"]["largest_triangle_m2"] == pytest.approx(80_000)
    assert layouts["optimized"]["mean_position_m"] < layouts["given"]["mean_position_m"]
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")
    command("simulate", tmp_path / "planned.toml", "--out", tmp_path)
    assert len({row["node"] for row in rows(tmp_path / "paths.csv")}) == 4
    assert "collinear" in refusal(
        "plan", PAPER, "--out", tmp_path, "--set=plan.sites_m=[[0,0],[1,1],[2,2]]"
    )


@pytest.mark.parametrize("name", ["plan", "simulate"])
def test_commands_say_collinear_when_that_is_the_cause(tmp_path, name):
    changes = "--set=nodes.2.position_m=[200,0]", "--set=scene.bursts=3"
    assert "collinear" in command(name, PAPER, "--out", tmp_path, *changes).stderr


POLES = [(0, 0, 6), (60, 0, 10), (0, 60, 8)]


def test_the_bound_on_poles_is_that_of_the_slant_ranges():
    def position_bound(places_m, echo_height_m):
        def ranges(x, y):
            slant = np.linalg.norm(np.array(places_m) - [x, y, echo_height_m], axis=1)
            return slant + slant[0]

        jacobian = np.c_[ranges(8.001, 5) - ranges(8, 5), ranges(8, 5.001) - ranges(8, 5)]
        return np.sqrt(np.trace(np.linalg.inv(jacobian.T @ jacobian)))

    level = [(x, y, 0) for x, y, _ in POLES]
    raised = deployment.bounds(paper({"nodes": nodes(POLES)}), [8, 5]).position_m
    flat = deployment.bounds(paper({"nodes": nodes([at[:2] for at in POLES])}), [8, 5]).position_m
    wanted = position_bound(POLES, 0.8) / position_bound(level, 0)
    assert raised / flat == pytest.approx(wanted, rel=1e-3) and abs(wanted - 1) > 0.03


def test_planned_nodes_keep_their_heights():
    scenario = paper({"nodes": nodes(POLES), "area_m": [0, 0, 60, 60], "plan.receivers": 3})
    planned = deployment.with_nodes_at(scenario, deployment.place(scenario))
    assert [node.position_m[2] for node in planned.nodes] == [6, 10, 8, 8]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"nodes.1.position_m": [400, 0, 6]}, "anchor, rx2: no height is stated"),
        ({"nodes": nodes([(0, 0), (0.4, 0), (0, 0.4)])}, "not kilometres or degrees"),
        ({"mode": "passive", "receiver.max_speed_mps": 700}, "only within +/-600 m/s"),
    ],
)
def test_a_flawed_deployment_is_named(changes, said):
    assert said in deployment.warnings(paper(changes))[0]
