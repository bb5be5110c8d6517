"""The user's model: `Problem`, the one protocol that the engine sees, and the adapters to it."""
