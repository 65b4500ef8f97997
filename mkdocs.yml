site_name: dyadic_econ
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
exclude_docs: "*.py"
hooks: [docs/mathml.py]
extra_css: [style.css]
validation: {anchors: warn}
nav:
  - Start:
      - Overview: index.md
      - why.md
      - choosing.md
  - Tutorials:
      - Gravity: tutorials/gravity.md
      - Trade agreements: tutorials/agreements.md
      - Trade policy and welfare: tutorials/welfare.md
      - Tariffs: tutorials/tariffs.md
      - Other models for flows: tutorials/families.md
      - Links: tutorials/links.md
      - Reciprocity and triangles: tutorials/structure.md
      - Workers and firms: tutorials/workers.md
      - Contests: tutorials/contests.md
      - Distributions: tutorials/distribution.md
      - Spillovers: tutorials/network.md
      - Monte Carlo: tutorials/monte-carlo.md
  - Reference:
      - preparing.md
      - formulas.md
      - covariances.md
      - dropped.md
      - results.md
      - tables.md
      - saving.md
      - Coming from other tools: migrating.md
      - data.md
  - API:
      - api/models.md
      - api/results.md
      - api/functions.md
  - Methods:
      - methods/effects.md
      - methods/bias.md
      - methods/staggered.md
      - methods/networks.md
      - methods/pairwise.md
      - methods/distribution.md
      - methods/network.md
      - methods/gravity.md
      - methods/tariffs.md
      - references.md
  - Evidence:
      - simulations.md
      - performance.md
      - limits.md
  - Contributing:
      - architecture.md
markdown_extensions:
  - md_in_html
  - tables
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            extensions: [docs/docstrings.py]
            filters: ["!^_"]
            heading_level: 2
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
