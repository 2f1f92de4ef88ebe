"""A model in a browser: its report, and the explorer."""
