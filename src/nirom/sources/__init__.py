"""Snapshot sources: where a fit gets its full runs, and its samples of the velocity."""
