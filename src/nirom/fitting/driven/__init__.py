"""What a fit needs beyond the usual for a problem with inputs u(t)."""
