"""Sending reports to collectors, through a spool on disk."""
