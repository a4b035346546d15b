"""The map's scales, read back from its pixels."""

import numpy as np
import pytest
from gnuradio.otfs_isac.io.map_canvas import MapCanvas
from PIL import Image


@pytest.mark.parametrize("seed", range(6))
def test_any_site_is_shown_whole_with_equal_scales_and_north_up(tmp_path, seed):
    rng = np.random.default_rng(seed)
    sides_m = 10.0 ** (seed + 0.5) * rng.uniform(0.1, 1, 2)
    places_m = rng.uniform(-5e6, 5e6, 2) + np.array([[0, 0], [1, 0], [0, 1]]) * sides_m
    canvas, colours = MapCanvas(places_m), ["#ff0000", "#00ff00", "#0000ff"]
    canvas.rectangle(np.array([[-1e9, -1e9], [1e9, 1e9]]), "#f5f5f5")
    for place_m, colour in zip(places_m, colours, strict=True):
        canvas.line([place_m], "grey", 9)
        canvas.marks(place_m[None], "dot", 5, colour)
    canvas.label("$\\frac{ \N{SNOWMAN}\n8 m up", places_m[0] - sides_m, np.empty((0, 2)))
    canvas.save(tmp_path / "map.png", "")
    pixels = np.array(Image.open(tmp_path / "map.png"))
    corner, east, north = (np.argwhere((pixels == 255 * one).all(-1)).mean(0) for one in np.eye(3))
    per_m = (east - corner)[1] / sides_m[0]
    np.testing.assert_allclose(
        [east - corner, north - corner], per_m * sides_m[:, None] * [[0, 1], [-1, 0]], atol=6
    )
    assert per_m * sides_m.max() > 300
