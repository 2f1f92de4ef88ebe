# Every rule once or twice, for the tests that run the study several times.
results: results
run: [heat2d]
compare: [knn, vkoga]
samples: {training: 120, validation: 40}
learning_sizes: [40, 120]
refinement_runs: [3]
verification_steps: [25, 50, 100]
timing: {repeats: 1}
accuracy: {parameters: 2, recipes: [vkoga], samples: 300}
models:
  knn: {neighbours: [2, 6], scaling: energy}
  vkoga: {centres: [20, 60], gamma: 1, scaling: energy, rule: f}
problems:
  heat2d:
    arguments: {nodes: 11}
    modes: 3
    steps: {rk4: 50, backward_euler: 100}
    tolerance: 1e-2
    mode_counts: [3]
