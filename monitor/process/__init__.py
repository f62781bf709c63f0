"""What the long-running commands, the daemon and the collector, share."""
