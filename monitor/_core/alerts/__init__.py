"""The counting for alert rules, half a second at a time."""
