site_name: jaxsde
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            heading_level: 2
            merge_init_into_class: true
            separate_signature: true
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: true}
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Choosing a method: choosing.md
  - Recipes: recipes.md
  - Methods:
      - One call that needs no tuning: autofit.md
      - Models and simulation: models.md
      - Fitting, and robust likelihoods: fitting.md
      - Long and uneven steps: schemes.md
      - Measurement error and hidden states: hidden.md
      - Volatility from prices, and counts: volatility.md
      - The law of the jumps: jumps.md
      - Judging a fit: diagnostics.md
      - Intervals: intervals.md
      - Choosing terms: selection.md
      - Change points: changes.md
      - Posteriors: posteriors.md
      - Multi-step and hybrid estimators: hybrid.md
      - Heavy tails: heavy-tails.md
      - Drift without a formula: drift.md
  - Using it:
      - Reading data: data.md
      - Many series: many-series.md
      - Populations: populations.md
      - The command line: command-line.md
      - Monte Carlo studies: studies.md
      - Gradients and networks: gradients.md
      - Pitfalls: pitfalls.md
      - Long-running use: long-running.md
      - Limits: limits.md
      - Coming from yuima or pymle: migrating.md
  - Results:
      - Robust fits: results/robust.md
      - Long steps and hidden states: results/steps.md
      - Volatility and counts: results/volatility.md
      - Intervals and warnings: results/intervals.md
      - Selection, change points and tests: results/selection.md
      - Hybrid estimators and posteriors: results/hybrid.md
      - Student-Lévy regression: results/student-levy.md
      - Drift: results/drift.md
      - Benchmarks: benchmarks.md
  - Reference:
      - Architecture, and adding to it: architecture.md
      - API: api.md
