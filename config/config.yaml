# The whole study. README.md beside this file explains each key.
results: results
seed: 0
tolerance: 1e-3

compare: [svr2, svr3, svr_rbf, random_forest, boosting, knn, vkoga, sindy]
samples: {training: 1000, validation: 500}
selection: {folds: 0}
learning_sizes: [50, 100, 200, 400, 700, 1000]
refinement_runs: [4, 8, 16]
verification_steps: [25, 50, 100, 200, 400, 800, 1600, 3200, 6400]
timing: {repeats: 9}
accuracy: {parameters: 20, recipes: [vkoga, sindy], samples: 4000}

# A list is swept, and a single value pinned.
models:
  svr2: {epsilon: [1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1]}
  svr3: {epsilon: [1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1]}
  svr_rbf: {epsilon: [1e-4, 1e-3, 1e-2, 1e-1, 1], scaling: [mode, energy]}
  random_forest: {trees: [1, 2, 5, 10, 15, 25, 40]}
  boosting: {learners: [5, 10, 20, 40, 80, 160]}
  knn: {neighbours: [1, 2, 3, 4, 6, 8, 12, 20], scaling: [mode, energy]}
  vkoga:
    centres: [25, 50, 100, 200, 350, 500]
    gamma: [0.02, 0.05, 0.3, 1, 2]
    scaling: [mode, energy]
    rule: [f/P, f]
  sindy: {threshold: [1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1]}

problems:
  burgers:
    title: 1D Burgers
    factory: nirom.problems:burgers
    arguments: {cells: 500}
    test: {a: 1.8, b: 0.0232}
    modes: 5
    steps: {rk4: 400, backward_euler: 800}
    tolerance: 2e-3
    mode_counts: [5, 10, 20, 40]
  heat2d:
    title: 2D heat
    factory: nirom.problems:heat2d
    arguments: {nodes: 51}
    test: {mu1: 9.5, mu2: 9.5}
    modes: 6
    steps: {rk4: 200, backward_euler: 800}
    tolerance: 1e-4
    mode_counts: [4, 6, 8, 12, 16]
  euler:
    title: 1D Euler
    factory: nirom.problems:euler
    stages: [accuracy]
    mode_counts: [6, 10, 16, 24]
