"""Interpolation of whole transient runs in the parameters."""
