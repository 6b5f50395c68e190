site_name: wishjax
site_description: Wishart processes in JAX

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: { icon: material/weather-night, name: Dark mode }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: { icon: material/weather-sunny, name: Light mode }

nav:
  - Home: index.md
  - Models and conventions: models.md
  - Pricing:
      - products.md
      - greeks.md
      - contracts.md
      - book.md
      - multi-asset.md
      - rates.md
      - swaptions.md
      - simulation.md
  - Fitting:
      - quotes.md
      - calibration.md
      - risk.md
      - fit-quality.md
      - many-surfaces.md
      - reports.md
      - model-files.md
      - command-line.md
  - How it works:
      - paper.md
      - methods.md
      - matrix-functions.md
      - performance.md
      - architecture.md
  - API reference:
      - api/transform.md
      - api/models.md
      - api/options.md
      - api/contracts.md
      - api/rates.md
      - api/simulation.md
      - api/market.md
      - api/calibration.md
      - api/reports.md
      - api/linalg.md

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-mml-chtml.js

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            docstring_section_style: list
            # The second pattern hides what models tell the rest of the package.
            filters:
              - "!^_"
              - "!^(added_to|asset_shape|coefficients|components|declared|exposure|from_fields|loadings|log_mean|meanings|problem|rotations|saved_as|short_rate|state|tilt|title)$"
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
