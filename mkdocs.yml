site_name: stssm
site_description: Spatial stock assessment in Python
use_directory_urls: false  # so that the built site opens from a folder
exclude_docs: scripts/
hooks: [docs/scripts/readme_as_home.py]

nav:
  - Home: index.md
  - Size-structured models:
      - The spatiotemporal model: model.md
      - Model file: model-file.md
      - Data: data.md
      - Meshes: meshes.md
      - Results: results.md
      - Real stocks: real-stocks.md
  - Multi-area models: multi-area.md
  - Your own likelihood:
      - Engine: engine.md
      - A survey index: survey-index.md
      - Densities: densities.md
      - Residuals, profiles and MCMC: inference.md
      - From TMB: from-tmb.md
  - Simulation and evidence:
      - Simulation: simulation.md
      - Experiments: experiments.md
      - Multi-area studies: multi-area-studies.md
      - Performance: performance.md

validation:  # with --strict, each of these fails the build
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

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
