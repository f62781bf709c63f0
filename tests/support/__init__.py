"""Builders and independent sources of truth that the tests share."""
