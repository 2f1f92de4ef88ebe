"""A surrogate for other programs: as C source, as an FMU, and its runs as files for ParaView."""
