# Laid over config.yaml: problems of the kinds that people bring, given only a tolerance. `make gallery` runs it.
results: results/gallery
tolerance: 1e-3

problems:
  sod: {factory: 'nirom.study.gallery:sod', stages: [gallery]}
  brusselator: {factory: 'nirom.study.gallery:brusselator', stages: [gallery]}
  porous: {factory: 'nirom.study.gallery:porous', stages: [gallery]}
  membrane: {factory: 'nirom.study.gallery:membrane', stages: [gallery]}
  weld: {factory: 'nirom.study.gallery:weld', stages: [gallery]}
  wall: {factory: 'nirom.study.gallery:wall', stages: [gallery]}
  hump: {factory: 'nirom.study.gallery:hump', stages: [gallery]}
  hill: {factory: 'nirom.study.gallery:hill', stages: [gallery]}
  burgers2d: {factory: 'nirom.study.gallery:burgers2d', arguments: {cells: 50}, stages: [gallery], tolerance: 1e-2}
  lorenz96: {factory: 'nirom.study.gallery:lorenz96', stages: [gallery]}
  hydrogen: {factory: 'nirom.study.gallery:hydrogen', stages: [gallery]}
  battery: {factory: 'nirom.study.gallery:battery', stages: [gallery], tolerance: 3e-3}
  bratu: {factory: 'nirom.study.gallery:bratu', stages: [gallery]}
  plate: {factory: 'nirom.study.gallery:plate', stages: [gallery]}
  blocks: {factory: 'nirom.study.gallery:blocks', stages: [gallery]}
