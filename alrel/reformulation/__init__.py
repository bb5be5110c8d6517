"""Problems that stand in for the user's model, each with its way forward and its way back. Start with base.py."""
