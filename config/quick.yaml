# Laid over config.yaml: every rule, on small grids, in about three minutes.
results: results/quick
samples: {training: 200, validation: 80}
learning_sizes: [50, 100, 200]
refinement_runs: [3, 6]
verification_steps: [25, 50, 100, 200, 400]
timing: {repeats: 3}
accuracy: {parameters: 4, samples: 600}

models:
  svr2: {epsilon: [1e-3, 1e-1], max_iterations: 5000}
  svr3: {epsilon: [1e-3, 1e-1], max_iterations: 5000}
  svr_rbf: {epsilon: [1e-3, 1e-1], scaling: mode, max_iterations: 5000}
  random_forest: {trees: [2, 8]}
  boosting: {learners: [10, 40]}
  knn: {neighbours: [2, 6]}
  vkoga: {centres: [30, 120], gamma: [0.05, 1], rule: f/P}
  sindy: {threshold: [1e-5, 1e-2]}

problems:
  burgers:
    arguments: {cells: 100}
    steps: {rk4: 100, backward_euler: 200}
    tolerance: 1e-2
    mode_counts: [3, 6]
  heat2d:
    arguments: {nodes: 15}
    modes: 4
    steps: {rk4: 100, backward_euler: 200}
    tolerance: 1e-3
    mode_counts: [3, 6]
  euler:
    arguments: {cells: 20}
    steps: {rk4: 100, backward_euler: 100}
    tolerance: 5e-2
    mode_counts: [6]
