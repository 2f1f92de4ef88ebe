"""Regression of the reduced velocity on samples of the simulator: the method of Bai and Peng."""
