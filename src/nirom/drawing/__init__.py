"""Pictures of states: for `Surrogate.plot`, the report, the explorer and the study."""
