"""tracks.geojson (RFC 7946): one LineString for each track of tracks.csv."""

import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from .tables import TRACKS
from .whole_files import replace_whole

GEOJSON_FILE = "tracks.geojson"
DEGREES = ("latitude_deg", "longitude_deg")
_DECIMALS = 8  # of a degree: about 1 mm


def _feature(track: int, rows: list[tuple[float, float, float]]) -> bytes:
    rows = rows * 2 if len(rows) == 1 else rows  # a LineString needs two positions
    times_s = [time_s for time_s, _, _ in rows]
    feature = {
        "type": "Feature",
        "id": track,
        "geometry": {"type": "LineString", "coordinates": [[lon, lat] for _, lat, lon in rows]},
        "properties": {
            "track": track,
            "start_s": times_s[0],
            "end_s": times_s[-1],
            "times_s": times_s,
        },
    }
    return json.dumps(feature).encode()


def _parts(folder: Path) -> Iterator[bytes]:
    """Each track is written as it ends, so only those that overlap in time are in memory."""
    ends = {
        row["track"]: index
        for index, (_, rows) in enumerate(TRACKS.updates(folder))
        for row in rows
    }
    unfinished, separator = defaultdict(list), b"\n"
    yield b'{"type": "FeatureCollection", "features": ['
    for index, (time_s, rows) in enumerate(TRACKS.updates(folder)):
        for row in rows:
            latitude, longitude = (round(float(row[key]), _DECIMALS) for key in DEGREES)
            unfinished[track := row["track"]].append((time_s, latitude, longitude))
            if ends[track] == index:
                yield separator + _feature(int(track), unfinished.pop(track))
                separator = b",\n"
    yield b"\n]}\n"


def write_geojson(folder: Path) -> None:
    """From the tracks.csv of a result folder, which must have the columns DEGREES."""
    replace_whole(folder / GEOJSON_FILE, _parts(folder))
