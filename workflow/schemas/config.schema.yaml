# config/README.md explains each key. A model's settings are checked against nirom/regression/registry.py.
$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
properties:
  results: {type: string, pattern: '^[^{}]+$', description: "a folder, without braces in its name"}
  seed: &seed {type: integer, minimum: 0, maximum: 4294967295}
  tolerance: &tolerance
    <<: &relative {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1, description: "a relative error, such as 1e-3"}
    type: [number, object, "null"]
    additionalProperties: *relative
    minProperties: 1
  absolute_tolerance: &absolute_tolerance
    <<: &absolute {type: number, exclusiveMinimum: 0, description: "an error in the field's own units, or such errors by name"}
    type: [number, object]
    additionalProperties: *absolute
    minProperties: 1
  coverage: &coverage {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1, description: "a share of the box, such as 0.99"}
  run: &names {type: array, items: {type: string}, uniqueItems: true, description: "a list of names"}
  compare: {<<: *names, minItems: 1}
  samples:
    type: object
    additionalProperties: false
    properties:
      training: &samples {type: integer, minimum: 20, maximum: 200000}
      validation: *samples
  selection:
    type: object
    additionalProperties: false
    properties:
      folds: {type: integer, minimum: 0, maximum: 20, not: {const: 1}, description: "0, or 2 to 20 folds"}
  learning_sizes: {type: array, minItems: 1, items: *samples}
  refinement_runs: {type: array, minItems: 1, items: {type: integer, minimum: 2, maximum: 1000}}
  verification_steps:
    {type: array, minItems: 3, uniqueItems: true, items: &steps {type: integer, minimum: 1, maximum: 10000000}}
  timing:
    type: object
    additionalProperties: false
    properties:
      repeats: {type: integer, minimum: 1, maximum: 1000}
  accuracy:
    type: object
    additionalProperties: false
    properties:
      parameters: {type: integer, minimum: 1, maximum: 10000}
      recipes: *names
      samples: *samples
  models: &models
    type: object
    additionalProperties: {type: object, description: "settings by name: a list to sweep, or one value to pin"}
  fit:
    type: object
    additionalProperties: false
    properties:
      modes: &modes {type: integer, minimum: 1, maximum: 500}
      method: {enum: [auto, dynamics, interpolation, equation]}
      model: {type: string}
      settings: {type: object}
      sampling: {enum: [trajectory, box]}
      samples: *samples
      max_runs: {type: integer, minimum: 1, maximum: 10000}
      max_samples: *samples
      max_seconds: {type: number, exclusiveMinimum: 0}
      workers: {type: integer, minimum: 1, maximum: 4096}
      store: {type: string, minLength: 1, description: "a folder, relative to the config"}
  problems:
    type: object
    propertyNames: {pattern: '^[A-Za-z][A-Za-z0-9_-]*$', description: "letters, digits, _ and -, since it names files"}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        folder: {type: string}
        runs_folder: {type: string}  # the reader's note of where a file with only snapshots lies
        factory: {type: string, pattern: '^.+:\w+$', description: "file.py:function or module:function"}
        arguments: {type: object}
        command:
          {type: array, minItems: 1, items: {type: string}, description: "a list of words, such as [./solver, --fast]; no shell runs it"}
        case: {type: string, description: "a folder, relative to the config"}
        commands:
          type: array
          minItems: 1
          items:
            type: array
            minItems: 1
            items: {type: string, description: "a word; one with a placeholder needs quotes, as in '{{nu}}'"}
            description: "commands that are lists of words, such as [[blockMesh], [icoFoam]]; no shell runs them"
        results:
          type: [string, object]
          description: "a file of the case, or a mapping such as {file: ., variable: [U, p]}"
          additionalProperties: false
          required: [file]
          properties:
            <<: &format
              times: {type: [array, string]}
              time_unit: {type: string}
              variable: {type: [string, array], items: {type: string}}
              patches: {type: [string, array], items: {type: string}}
              mesh: {type: string}
              order: {enum: [C, F]}
              layout: {enum: [time_dof, dof_time]}
            file: {type: string}
        fmu:
          type: [string, object]
          description: "a file, or a mapping such as {file: plant.fmu, outputs: [T]}"
          additionalProperties: false
          required: [file]
          properties: {file: {type: string}, outputs: *names, step: {type: number, exclusiveMinimum: 0}}
        parameters:
          type: object
          additionalProperties:
            type: [array, object]
            minItems: 2
            description: "[lower, upper], perhaps followed by log, linear or integer; or names to choose among"
            additionalProperties: false
            required: [choices]
            properties: {choices: *names}
            if: {prefixItems: [&word {type: string, pattern: '^(?![-+]?[0-9.,]+$)'}, *word]}
            then: {items: {type: string, description: "names; if some are numbers, write {choices: [...]}"}}
            else:
              prefixItems: [&end {type: number, description: "[lower, upper]; or {choices: [...]} for names and numbers"}, *end]
              items: {enum: [linear, log, integer], description: "[lower, upper] with decimal points, then perhaps a kind"}
        inputs:
          type: object
          additionalProperties: {type: array, minItems: 2, maxItems: 2, items: {type: number}, description: "[lower, upper]"}
        steady: {type: boolean, description: "true or false"}
        t_initial: {type: number}
        t_final: {type: number}
        breaks: {type: array, items: {type: number}, description: "a list of times"}
        depends: {type: array, items: {type: string}, description: "a list of files, folders or patterns"}
        provides: {enum: [velocity, step, solve]}
        map_steps: *steps
        format: {enum: [text, netcdf]}
        time_limit: {type: number, exclusiveMinimum: 0, description: "seconds"}
        initial_state: {enum: [fixed, varies]}
        drop_non_finite: {type: boolean}
        fields:
          type: object
          additionalProperties:
            {type: array, minItems: 2, maxItems: 2, items: {type: integer, minimum: 0}, description: "[first, end], counted from 0"}
        outputs:
          type: object
          additionalProperties:
            type: [integer, string, array, object]
            description: "an index, a file of weights, a list of them, {at: {x: 0.5}, field: h}, {mean: h}, {max: h} or {function: 'file.py:name'}"
        coordinates:
          type: object
          additionalProperties:
            type: [array, string, object]
            description: "a list of positions, a file of them, or {from: 0, to: 1, count: 50}"
            additionalProperties: false
            required: [from, to, count]
            properties: {from: {type: number}, to: {type: number}, count: {type: integer, minimum: 1, maximum: 33554432}}
        mesh: {type: string}
        units: {type: object, additionalProperties: {type: string}}
        mass: {type: string}
        unknowns: {type: integer, minimum: 1}
        run_seconds: {type: number, exclusiveMinimum: 0}
        run_jobs: {type: boolean}
        resources:
          type: object
          additionalProperties: false
          properties:
            threads: &count {type: integer, minimum: 1}
            tasks: *count
            mem_mb: *count
            runtime: {<<: *count, description: "minutes"}
        snapshots:  # a list of runs, or a table of them beside a pattern of file names
          type: [array, object]
          description: "a list of runs, or a mapping with table and files"
          additionalProperties: false
          required: [table, files]
          properties:
            <<: &reading
              <<: *format
              inputs:
                type: [object, string, array]
                description: "a table's file, the names of columns, or for each input a number, samples or a variable's name"
              hold: {type: boolean}
              optional: {type: boolean}
            table: {type: string}
            files: {type: string, description: "a pattern in quotes, such as 'runs/{run}.nc' or 'runs/*.nc'"}
            columns: {<<: *names, minItems: 1}
          items:
            type: object
            additionalProperties: false
            required: [file]
            properties:
              <<: *reading
              file: {type: string}
              mu: {type: [array, object]}
        sensitivity:
          type: object
          additionalProperties: false
          properties:
            <<: &question
              inputs: {type: [object, string]}
              max_runs: {type: integer, minimum: 1}
              verify: {type: boolean}
            time: {type: number}
            outputs: *names
            distributions: &distributions
              type: [object, string]
              description: "a table's file, or for each parameter a value, a range, or such as {normal: [2, 0.1]}"
            samples: {type: integer}
        propagate:
          type: object
          additionalProperties: false
          properties:
            <<: *question
            time: {type: number}
            outputs: *names
            distributions: *distributions
            samples: {type: integer}
            limits: &limits
              type: object
              additionalProperties: {type: [number, array], items: {type: [number, "null"]}, description: "[lower, upper]; one may be null"}
        calibrate:
          type: object
          additionalProperties: false
          required: [readings, noise]
          properties:
            <<: *question
            readings: {type: [object, string]}
            noise: {type: [number, object], additionalProperties: {type: number}}
            priors: *distributions
            draws: {type: integer}
        optimize:
          type: object
          additionalProperties: false
          properties:
            <<: *question
            time: {type: number}
            minimize: {type: string}
            maximize: {type: string}
            subject_to: *limits
            within: *distributions
        title: {type: string}
        square: {type: boolean}
        stages: {type: array, minItems: 1, uniqueItems: true, items: {enum: [paper, accuracy, gallery]}}
        test: {type: object, additionalProperties: {type: number}}
        modes: *modes
        steps:
          type: object
          additionalProperties: false
          properties: {rk4: *steps, backward_euler: *steps}
        tolerance: *tolerance
        absolute_tolerance: *absolute_tolerance
        coverage: *coverage
        mode_counts: {type: array, minItems: 1, uniqueItems: true, items: *modes}
        models: *models
