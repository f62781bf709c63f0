"""The `flowtally` command."""
