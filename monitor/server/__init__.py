"""The HTTP side, which the daemon and the collector share."""
