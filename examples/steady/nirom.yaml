tolerance: 1e-3
problems:
  heat_sink:
    factory: problem.py:make
