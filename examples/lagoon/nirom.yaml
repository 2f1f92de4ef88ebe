tolerance: 1e-3
problems:
  lagoon:
    factory: lagoon.py:make
