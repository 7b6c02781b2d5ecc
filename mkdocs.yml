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
  - Many models:
      - keys.md
      - windows.md
      - fitting.md
      - pytorch.md
      - gpu.md
      - large-data.md
  - One study:
      - calibrating.md
      - choosing.md
      - understanding.md
      - wavelengths.md
      - classes.md
      - correlation.md
      - local.md
      - gaps.md
      - recipes.md
      - saving.md
  - Coming from elsewhere:
      - sklearn-and-r.md
      - matlab.md
      - wine.md
      - upgrading.md
  - Reference:
      - api.md
      - docstrings.md
      - rules.md
      - method.md
      - format.md
      - benchmarks.md
      - references.md
