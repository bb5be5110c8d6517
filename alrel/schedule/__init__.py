"""Which runs a solve makes, and what it concludes from them. Start with scheduler.py."""
