"""Where the reduced velocity is sampled, and the calls that sample it."""
