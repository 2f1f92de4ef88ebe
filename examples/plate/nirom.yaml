tolerance: 1e-2
problems:
  plate:
    case: plate/
    commands: [[gmsh, plate.geo, "-2", -o, mesh.inp], [ccx, plate]]
    results: {file: plate.frd, variable: [DISP, STRESS_Mises]}
    steady: true
    parameters: {radius: [3, 10], stretch: [0.005, 0.02], material: [steel, aluminium]}
    outputs: {peak: {max: STRESS_Mises}, gauge: {at: {x: 0, y: 8}, field: STRESS_Mises}}
    units: {radius: mm, stretch: mm, x: mm, y: mm, DISP: mm, STRESS_Mises: MPa, peak: MPa, gauge: MPa}
