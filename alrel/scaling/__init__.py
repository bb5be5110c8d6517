"""The problem as a run sees it: scaled and minimized, and what is measured in those scales."""
