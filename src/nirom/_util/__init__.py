"""Small helpers that know nothing of model reduction."""
