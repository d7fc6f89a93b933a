site_name: tvdenoise
site_dir: build/site
strict: true
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: "*.py"
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - index.md
  - Guides:
      - guides/photograph.md
      - guides/microscope.md
      - guides/mri.md
      - guides/table.md
      - guides/exponents.md
  - Using it:
      - command-line.md
      - library.md
      - preview.md
      - models.md
      - learned.md
      - numbers.md
      - noise.md
      - counts-and-speckle.md
      - spikes.md
      - restoring.md
      - large-data.md
      - migrating.md
  - Files:
      - formats.md
      - science.md
      - tables.md
  - Reference:
      - api.md
      - mathematics.md
      - methods.md
      - reproduced.md
      - benchmarks.md
      - bibliography.md
  - For developers:
      - architecture.md
      - blocks.md
