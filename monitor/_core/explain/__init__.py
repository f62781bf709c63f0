"""The flows of a range in one table, and the searches that `monitor.explaining` makes in it."""
