site_name: niep_jax
site_description: Build a nonnegative matrix with given eigenvalues, in JAX.
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]
use_directory_urls: false
exclude_docs: /*.py
not_in_nav: /benchmarks/
hooks: [docs/hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - toc: {permalink: true, toc_depth: 2}
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/docstrings.py]
            docstring_section_style: list
            docstring_options: {warnings: false}
            filters: ["!^_", "!^OF_WHOLE_BATCH$"]
            merge_init_into_class: false
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Start here: index.md
  - Jobs:
      - Markov chains: chains.md
      - Populations: populations.md
      - Networks: networks.md
      - Ranges: ranges.md
      - Repair: repair.md
      - Fitting: fitting.md
      - Sampling: sampling.md
      - Realizability: realizability.md
      - Exact matrices: exact.md
      - Many spectra: batches.md
      - Choosing a solution: choosing.md
      - Derivatives: derivatives.md
  - Reference:
      - Functions and classes: reference.md
      - Structures and keywords: interface.md
      - Success and failure: failures.md
      - Theorems: theorems.md
      - Command line: command-line.md
      - Files: files.md
      - Precision and compilation: precision.md
      - Accelerators: accelerators.md
  - Method:
      - Newton-CG: method.md
      - Routes: search.md
      - Comparison methods: rivals.md
      - Benchmarks: benchmarks.md
      - Layout of the code: layout.md
