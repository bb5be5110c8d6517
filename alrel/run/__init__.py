"""One run of the method of multipliers. Start with loop.py."""
