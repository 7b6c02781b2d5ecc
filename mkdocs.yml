site_name: arraypls
theme: readthedocs
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [tables, fenced_code]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            filters: ["!^_", "^__getitem__$"]
            heading_level: 3
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Getting started: index.md
  - Guides:
      - calibrating.md
      - choosing.md
      - understanding.md
      - plots.md
      - fitting.md
      - wavelengths.md
      - local.md
      - gaps.md
      - classes.md
      - pytorch.md
      - probing.md
      - gpu.md
      - large-data.md
      - saving.md
      - upgrading.md
  - Coming from elsewhere:
      - wine.md
      - matlab.md
      - sklearn-and-r.md
  - Reference:
      - method.md
      - api.md
      - docstrings.md
      - benchmarks.md
      - references.md
