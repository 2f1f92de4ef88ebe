"""Training dynamics on the error of their integrated paths.

The method is multiple shooting (Bock, 1981). Each run is cut into segments with unknown starts, so that a
poor model cannot stray far, and the segments are lengthened until they join. The steps are those of Gauss and
Newton on exact sensitivities. Noise in the readings enters no regressor, so it does not bias the result.
"""
