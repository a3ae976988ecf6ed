site_name: pandapower-flexagg
site_dir: build/manual
use_directory_urls: false # so that the pages also open from disk
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

nav:
  - Home: index.md
  - Guides:
      - guides/offer.md
      - guides/dispatch.md
      - guides/trading.md
      - guides/forecasts.md
      - guides/devices.md
      - guides/taps.md
      - guides/real-grids.md
      - guides/prices.md
      - guides/validation.md
      - guides/diagnosis.md
      - guides/time-series.md
      - guides/batch.md
      - guides/band.md
      - guides/methods.md
  - Reference:
      - reference/api.md
      - reference/input.md
      - reference/profile-files.md
      - reference/results.md
      - reference/file-formats.md
      - reference/command-line.md
      - reference/limits.md
      - changelog.md
  - Background:
      - background/mathematics.md
      - background/algorithms.md
      - background/network-models.md
      - background/benchmarks.md
      - architecture.md
      - contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences:
      # GitHub renders these fences too, and leaves their backslashes alone.
      custom_fences:
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format
            kwds: { mode: generic }

# The reader's browser loads it; the build needs no network.
extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-chtml.js
