"""The user's own networks: which one an address is in, and their exact counters."""
