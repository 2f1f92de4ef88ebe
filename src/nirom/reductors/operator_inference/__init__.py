"""Operator inference: reduced dynamics from the slopes of runs."""
