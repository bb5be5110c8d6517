"""From the last answer to the Result: the one place that gives a solve its status, and writes its message."""
