"""Surrogates from whole runs alone: interpolation in the parameters, and dynamics from their slopes."""
