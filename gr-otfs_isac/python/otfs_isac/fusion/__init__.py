"""From the nodes' reports to tracks: association, triangulation and Kalman filtering."""

from .report import Report
from .tracker import Fusion, TrackUpdate

__all__ = ["Fusion", "Report", "TrackUpdate"]
