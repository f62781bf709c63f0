"""Reports as text: a table, JSON or CSV."""
