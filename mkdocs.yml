site_name: selcox
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: "*.py"
nav:
  - index.md
  - Learn:
      - tutorial.md
      - validity.md
      - from-r-and-stata.md
      - upgrading.md
  - How to:
      - how-to/time-zero.md
      - how-to/matched-data.md
      - how-to/several-rows.md
      - how-to/clusters-and-weights.md
      - how-to/competing-risks.md
      - how-to/non-proportional-hazards.md
      - how-to/interacting-confounders.md
      - how-to/missing-data.md
      - how-to/claims-data.md
      - how-to/scans.md
  - Look up:
      - formulas.md
      - data.md
      - method.md
      - error-rates.md
      - papers-methods.md
      - coxph.md
      - covariance.md
      - study-report.md
      - reporting.md
      - simulation.md
      - performance.md
      - api.md
  - Develop:
      - contributing.md
      - solver.md
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            show_root_heading: true
            show_source: false
            show_bases: false
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
            heading_level: 3
