"""report.html: `History` collects what it shows during a run, and `write_report` writes it."""

from .history import History
from .page import REPORT_FILE, write_report

__all__ = ["REPORT_FILE", "History", "write_report"]
