"""What was counted, as plain values."""
