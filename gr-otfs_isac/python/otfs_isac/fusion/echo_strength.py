"""How strong a vehicle's echo is at each node, learned from the confirmed tracks.

By the radar equation, SNR + 20 log10(both legs' lengths) depends only on the node and on the
radar cross section. A reflection off a wall is weaker than a vehicle at its ghost's place would
be, which speaks against that ghost. A strong path says nothing, since a flat side can glint.
"""

from dataclasses import dataclass

import numpy as np

from ..scene.geometry import Floats
from .scan import Indices

_LEARNING_RATE = 0.1  # for each update
_MAX_STEP_DB = 6.0  # clipping the errors makes the level a median, which glints do not pull


@dataclass(frozen=True)
class EchoStrength:
    levels_db: Floats  # [node]: SNR at legs of 1 m; NaN until it is known

    def learned(self, nodes: Indices, levels_db: Floats, weights: Floats) -> "EchoStrength":
        """With more paths, each weighted by its probability of being a confirmed track's."""
        totals = np.bincount(nodes, weights, len(self.levels_db))
        totals = np.where(totals > 0.5, totals, np.nan)
        first_db = np.bincount(nodes, weights * levels_db, len(totals)) / totals
        known_db = np.where(np.isnan(self.levels_db), first_db, self.levels_db)
        errors_db = np.clip(levels_db - known_db[nodes], -_MAX_STEP_DB, _MAX_STEP_DB)
        steps_db = np.bincount(nodes, weights * errors_db, len(totals)) / totals
        return EchoStrength(known_db + _LEARNING_RATE * np.nan_to_num(steps_db))
