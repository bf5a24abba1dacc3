site_name: adn_dispatch
site_description: Distributionally robust day-ahead dispatch for pandapower nets, validated by AC Monte Carlo
copyright: The adn_dispatch authors. BSD-3-Clause.
site_dir: build/site
use_directory_urls: false # so that the built pages also open from disk

nav:
  - Start: index.md
  - Tutorial: own-net.md
  - Which method?: choosing.md
  - Examples: examples.md
  - Input:
      - Nets: nets.md
      - Three phases: three-phases.md
      - OpenDSS feeders: opendss.md
      - Tap changers and Q(V): voltage-control.md
      - Forecast errors: errors.md
      - Studies: study.md
      - Downloaded files: downloads.md
  - Use:
      - Real-time units: real-time.md
      - Operating envelopes: envelopes.md
      - Validator: validator.md
      - Proof: proof.md
      - Daily operation: operation.md
      - Controller: controller.md
      - Comparing the methods: compare.md
      - Backtesting: backtest.md
      - Plots: plots.md
  - Method:
      - The model: model.md
      - The paper's cone and Benders: paper.md
      - Glossary: glossary.md
      - Results: results.md
      - Performance: performance.md
  - Reference:
      - API: api.md
      - Command line: cli.md
  - Development:
      - Extending: extending.md
      - The scheduler: scheduler.md

theme:
  name: material
  font: false # the pages fetch nothing
  palette:
    primary: blue grey
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [site/manual.css]
hooks: [docs/site/mathml.py, docs/site/listings.py]
exclude_docs: |
  *.py
  __pycache__/

markdown_extensions:
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.highlight
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: math

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            docstring_section_style: list
            filters: ["!^_"]

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
