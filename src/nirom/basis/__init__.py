"""From full runs to reduced coordinates: the POD, runs projected on it, and those as functions of time."""
