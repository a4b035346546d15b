"""Judges each node from its reports and the tracks, and names the likely cause of trouble.

`monitor` gathers bursts into a `window` and runs the checks in turn: `front_end` and `direct_path`
for each node's signal, `arrays` and `bearings` for its antennas, `range_rate` for Doppler against
delay, `closure` and `site_fault` for the nodes against each other, and `track_fit` for what the
tracker made of it all. docs/troubleshooting.md lists the findings. `reflections` judges the tracks
of nodes that give no positions.
"""

from .monitor import Diagnosis
from .window import Finding

__all__ = ["Diagnosis", "Finding"]
