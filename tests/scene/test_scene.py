import numpy as np
import pytest
import traffic
from gnuradio import otfs_isac
from gnuradio.otfs_isac.scene.listener import Listener
from gnuradio.otfs_isac.scene.motion import RandomWalk
from gnuradio.otfs_isac.scene.trajectories import read_trajectories
from gnuradio.otfs_isac.scene.world import World
from support import LIGHT_MPS, nodes, paper

CLEAN = "time_s,target,x_m,y_m\n0,car,10.5,20\n1,car,20.5,25\n2,car,30.5,30\n"


def world(**scene):
    return World(paper({"scene": scene}))


def test_doppler_is_positive_while_the_path_shortens():
    scenario = paper()
    truth, _ = World(scenario).advance(0)
    for node in range(3):
        wanted = traffic.echo(scenario, truth.states, node)
        np.testing.assert_allclose(truth.delays_s[:, node], wanted[:, 0], rtol=1e-12)
        np.testing.assert_allclose(truth.dopplers_hz[:, node], wanted[:, 1], atol=1e-2)


def test_with_heights_paths_run_from_the_poles_to_the_vehicles_body():
    poles_m = np.array([[0, 0, 6], [40, 0, 10], [0, 30, 8]])
    target = {"position_m": [3, 4], "velocity_mps": [10, 0]}
    scene = World(
        paper({"nodes": nodes(poles_m), "scene": {"targets": [target], "direct_path_db": 20}})
    )
    truth, _ = scene.advance(0)

    def length_m(time_s):
        ranges_m = np.linalg.norm(poles_m - [3 + 10 * time_s, 4, 0.8], axis=1)
        return ranges_m[0] + ranges_m

    np.testing.assert_allclose(truth.delays_s[0] * LIGHT_MPS, length_m(0))
    rate_mps = (length_m(1e-6) - length_m(-1e-6)) / 2e-6
    np.testing.assert_allclose(truth.dopplers_hz[0], -rate_mps * 30e9 / LIGHT_MPS, rtol=1e-6)
    assert scene.paths(0, 1)[1].delays_s[-1] * LIGHT_MPS == pytest.approx(np.hypot(40, 4))


def test_a_scene_gives_the_paths_that_the_first_release_gave():
    scene = {"random_targets": 1, "gains": "fluctuating", "scatterers": 1, "direct_path_db": 20}
    listener = Listener(paper({"scene": scene | {"seed": 7}}), 1)
    listener.advance(0)
    found = [(*shifts, gain) for *shifts, (gain,) in listener.advance(0.5, rotated_s=0.5)[1]]
    wanted = [
        (2.593732625168963e-06, 4027.0542824215277, -0.9069729939312732 - 0.20423118012737834j),
        (2.937246550215055e-06, 0.0, -3.160829576659477 + 0.09568901355261536j),
        (1.3342563807926082e-06, 0.0, 0.16005385250309298 + 9.99871905617409j),
    ]
    np.testing.assert_allclose(found, wanted, rtol=1e-11)


def test_walk_has_the_closed_form_of_the_integrated_ornstein_uhlenbeck_process():
    pull, diffusion, step_s = 1.5, 0.5, 0.5
    transition, noise = (one[::2, ::2] for one in RandomWalk(pull, diffusion).step(step_s))
    kept = np.exp(-pull * step_s)
    reach = (1 - kept) / pull
    np.testing.assert_allclose(
        transition, [[1, reach, step_s - reach], [0, kept, 1 - kept], [0, 0, 1]], atol=1e-12
    )
    speed = (1 - kept**2) / (2 * pull)
    wanted = [[(step_s - 2 * reach + speed) / pull**2, reach**2 / 2], [reach**2 / 2, speed]]
    np.testing.assert_allclose(noise[:2, :2], diffusion**2 * np.array(wanted), rtol=1e-9)


def test_vehicles_wander_about_their_mean_velocity_and_do_not_stop():
    scene = world(targets=[{"position_m": [0, 0], "velocity_mps": [20, -5]}] * 400)
    for time_s in range(6):
        velocities = scene.advance(time_s)[0].states[:, 2:]
    np.testing.assert_allclose(velocities.mean(axis=0), [20, -5], atol=0.05)
    np.testing.assert_allclose(velocities.var(axis=0), 0.5**2 / (2 * 1.5), rtol=0.2)


def test_vehicles_appear_and_leave():
    scene = world(
        targets=[{"position_m": [9, 9], "leave_s": 2}, {"position_m": [50, 9], "appear_s": 1}]
    )
    assert [scene.advance(time_s)[0].targets for time_s in range(3)] == [["0"], ["0", "1"], ["1"]]


def test_snr_is_all_echoes_together_over_the_noise():
    scene = world(random_targets=5, snr_db=7)
    _, gains = scene.advance(0)
    assert np.sum(np.abs(gains[1]) ** 2) / scene.noise_power == pytest.approx(10**0.7)


def test_fluctuating_powers_are_exponential():
    powers = 1000 * np.abs(world(random_targets=1000, gains="fluctuating").advance(0)[1]) ** 2
    assert powers.mean() == pytest.approx(1, abs=0.06)
    assert np.mean(powers > 2) == pytest.approx(np.exp(-2), abs=0.02)


def test_radar_equation_follows_both_ranges_and_the_cross_section():
    target = {"position_m": [100, 0], "rcs_m2": 3}
    _, gains = world(targets=[target], gains="radar_equation").advance(0)
    wanted = [3 * 200**4 / (100 * range_m) ** 2 for range_m in (100, 300, np.hypot(100, 400))]
    np.testing.assert_allclose(np.abs(np.ravel(gains)) ** 2, wanted)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        ("Junction survey\n\n" + CLEAN.replace("x_m", " X_M ") + ",,,\n").encode(),
        b"y_m,x_m,target,time_s\n30,30.5,car,2\n20,10.5,car,0\n25,20.5,car,1\n",
    ],
)
def test_trajectories_are_read_as_people_save_them(tmp_path, content):
    (tmp_path / "cars.csv").write_bytes(content)
    scene = world(trajectories=str(tmp_path / "cars.csv"))
    truth, _ = scene.advance(1.5)
    assert truth.targets == ["car"]
    np.testing.assert_allclose(truth.states, [[25.5, 27.5, 10, 5]])
    assert scene.advance(2.5)[0].targets == []


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (CLEAN.replace("20.5", "far"), "line 3: x_m = 'far'"),
        (CLEAN.replace("y_m", "north"), "no header"),
        (CLEAN + "2,car,1,1\n", "line 5: target car has another row"),
        (CLEAN.replace("car", "=cmd"), "line 2: target"),
    ],
)
def test_bad_trajectories_are_refused_by_line(tmp_path, text, named):
    (tmp_path / "cars.csv").write_text(text)
    with pytest.raises(otfs_isac.InputError, match=f"cars.csv.*{named}"):
        read_trajectories(tmp_path / "cars.csv")
