"""Questions that are put to a surrogate, and whose answers may be checked on the solver."""
