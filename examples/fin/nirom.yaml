tolerance: 1e-2
problems:
  fin:
    factory: fin.py:make
    calibrate: {readings: readings.csv, noise: 0.05, priors: {diameter: 8, length: 100}}
    optimize: {minimize: mass, subject_to: {base: [null, 35]}, within: {conductivity: 167, film: 27}}
    propagate: {distributions: service.csv, limits: {base: 40}, outputs: [base]}
    sensitivity: {distributions: service.csv, outputs: [base]}
