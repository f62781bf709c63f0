"""Network monitoring in a fixed number of bytes.

The names in `__all__` are the public interface. The modules beneath are internal and may change.
"""

from monitor.counting.monitor import Monitor
from monitor.errors import CaptureError, DamagedCapture
from monitor.reports.report import Report

__all__ = ["CaptureError", "DamagedCapture", "Monitor", "Report"]
