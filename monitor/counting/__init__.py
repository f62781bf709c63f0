"""The monitor: how a budget is divided, and the engine that counts within it."""
