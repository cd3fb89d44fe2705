site_name: stlx
site_description: Signal Temporal Logic for NumPy, PyTorch, JAX and CuPy
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
exclude_docs: "*.py\n__pycache__"
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/fence_examples.py]
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Getting started: index.md
  - Language:
      - patterns.md
      - formulas.md
      - measures.md
      - semantics.md
      - time.md
      - requirements.md
  - Learning:
      - gradients.md
      - recurrent.md
      - finding-inputs.md
      - closed-loop.md
      - chance.md
      - mining.md
      - learning.md
      - gallery.md
  - Checking:
      - campaigns.md
      - command-line.md
      - log-files.md
      - tables.md
      - explaining.md
      - monitoring.md
  - Running:
      - backends.md
      - dask.md
      - performance.md
  - Reference:
      - coming-from.md
      - api.md
      - architecture.md
