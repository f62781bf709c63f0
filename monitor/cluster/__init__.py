"""Replays an archive on Dask: files are mapped to workers, and their reports are merged."""
