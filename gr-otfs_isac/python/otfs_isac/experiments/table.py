"""Pools the trials of each point into estimates with 95 % confidence intervals."""

import csv
import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from .sweep import Sweep
from .trial import Ratios


@dataclass(frozen=True)
class Estimate:
    """A metric with its 95 % confidence interval."""

    value: float
    low: float
    high: float


Table = list[tuple[tuple[Any, ...], dict[str, Estimate]]]
"""Each point's labels and metrics."""


def pooled(metric: str, trials: Sequence[tuple[float, float]]) -> Estimate:
    """A ratio of sums. Its interval is Student's, on how the trials scatter about it."""
    sums, counts = np.transpose(trials)
    if not counts.any():
        return Estimate(np.nan, np.nan, np.nan)
    ratio, spread = sums.sum() / counts.sum(), np.nan
    if np.count_nonzero(counts) > 1:
        deviation = np.std(sums - ratio * counts, ddof=1) / counts.mean() / np.sqrt(len(sums))
        spread = stdtrit(len(sums) - 1, 0.975) * deviation
    values = np.maximum(ratio + np.array([0, -spread, spread]), 0)
    if metric.endswith(("_m", "_mps")):
        values = np.sqrt(values)
    elif metric in ("missed_share", "ber", "frame_error_rate"):
        values = np.minimum(values, 1)
    return Estimate(*values.tolist())


def estimates(trials: Sequence[Ratios]) -> dict[str, Estimate]:
    """Every metric that any of these trials has, pooled."""
    metrics = dict.fromkeys(metric for trial in trials for metric in trial)
    return {
        metric: pooled(metric, [one.get(metric, (0, 0)) for one in trials]) for metric in metrics
    }


def label_text(label: Any) -> str:
    return label if isinstance(label, str) else json.dumps(label, default=str)


def _cell(label: Any) -> str:
    """A spreadsheet must not take text for a formula."""
    return (
        f"'{label}"
        if isinstance(label, str) and label.startswith(("=", "+", "-", "@"))
        else label_text(label)
    )


def csv_text(sweep: Sweep, table: Table) -> str:
    """The table with a row for each point and metric."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(
        [*(axis.name for axis in sweep.axes), "metric", "value", "low", "high", "trials"]
    )
    for labels, metrics in table:
        for metric, one in metrics.items():
            numbers = (
                "" if np.isnan(value) else f"{value:.6g}"
                for value in (one.value, one.low, one.high)
            )
            writer.writerow([*map(_cell, labels), metric, *numbers, sweep.trials])
    return text.getvalue()
