# The manual as a site. Paths are those of the repository; see docs/site/pages.py.
site_name: eopt
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [docs/site/pages.py]

nav:
  - Home: README.md
  - Checking the paper:
      - docs/reproduction.md
      - The report: paper_results/REPORT.md
      - docs/reference.md
      - docs/benchmark.md
      - Benchmark results: paper_results/benchmark.md
  - Planning an experiment:
      - docs/tutorial.md
      - docs/diagnostics.md
      - docs/regions.md
      - docs/models.md
      - docs/blocks.md
      - docs/tables.md
      - docs/general-problems.md
      - docs/constraints.md
      - docs/graphs.md
      - docs/exact-designs.md
  - Reference:
      - docs/command.md
      - docs/api.md
      - api/eopt.md
      - api/eopt.models.md
      - api/eopt.tables.md
      - api/eopt.reference.md
      - CHANGELOG.md
  - Methods:
      - docs/solver.md
      - docs/screening.md
      - docs/certificates.md
      - docs/architecture.md
      - docs/development.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # they would come from another site
  features: [navigation.sections, content.code.copy, search.highlight]

markdown_extensions:
  - def_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as GitHub's

plugins:
  - search:
      separator: '[\s\-.,:=()]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/docstrings.py]
            docstring_style: null
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false
            line_length: 80
