"""Nonlinear state-space models, whose state may be larger than what the runs show."""
