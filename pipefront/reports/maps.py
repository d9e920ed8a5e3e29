"""Until `overview` imports from `drawings`."""

from pipefront.reports.drawings.maps import Atlas

__all__ = ["Atlas"]
