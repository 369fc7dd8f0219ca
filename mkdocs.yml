site_name: stssm
site_description: Spatial stock assessment in Python
use_directory_urls: false  # so that the built site opens from a folder
exclude_docs: scripts/
hooks: [docs/scripts/readme_as_home.py]

nav:
  - Start:
      - Home: index.md
      - Tutorial: tutorial.md
      - Which model?: choosing.md
      - Glossary: glossary.md
  - Size-structured models:
      - Model file: model-file.md
      - Data: data.md
      - Meshes: meshes.md
      - The two-scale model: two-scale.md
      - The spatiotemporal model: model.md
      - Results: results.md
      - Advice: advice.md
  - Multi-area models: multi-area.md
  - Your own likelihood:
      - Engine: engine.md
      - A survey index: survey-index.md
      - Densities: densities.md
      - Residuals, profiles and MCMC: inference.md
      - From TMB: from-tmb.md
  - Simulation and evidence:
      - Real stocks: real-stocks.md
      - Simulation: simulation.md
      - Closed loops: closed-loop.md
      - Experiments: experiments.md
      - Multi-area studies: multi-area-studies.md
      - Performance: performance.md
  - For programmers:
      - API reference: api.md
      - Architecture: architecture.md
      - Contributing: contributing.md

validation:  # with --strict, each of these fails the build
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
