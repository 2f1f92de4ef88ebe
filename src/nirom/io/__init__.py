"""Users' files in, as people really save them; model files, results and C out."""
