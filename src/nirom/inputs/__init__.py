"""Inputs u(t): the forms in which users give them, and the tables that everything else reads."""
