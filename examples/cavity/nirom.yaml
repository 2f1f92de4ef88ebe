tolerance: 1e-3
problems:
  cavity:
    case: cavity/
    commands: [[blockMesh], [icoFoam]]
    results: {file: ., variable: [U, p]}
    parameters: {nu: [0.001, 0.01], lid: [0.5, 1.5]}
    outputs: {centre: {at: {x: 0.05, y: 0.05}, field: U}}
    units: {nu: m²/s, lid: m/s, time: s, x: m, y: m, U: m/s, p: m²/s², centre: m/s}
