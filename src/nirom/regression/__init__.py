"""Regression on plain arrays. A regressor only trains, and hands over a form that needs none of its code."""
