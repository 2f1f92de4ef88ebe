"""Where the reduced velocity is sampled."""
