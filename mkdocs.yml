site_name: jgamma
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
            extensions: [tools/document_families.py]
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
nav:
  - Getting started: index.md
  - Distributions:
      - families.md
      - gin.md
      - numpyro.md
  - Models:
      - input.md
      - fitting.md
      - inference.md
      - posterior.md
      - regression.md
      - survival.md
      - extrapolation.md
      - reliability.md
      - mixed.md
      - abtest.md
      - garma.md
      - rivers.md
      - floods.md
      - plots.md
      - results.md
  - Numerics:
      - accuracy.md
      - speed.md
      - cache.md
      - scale.md
  - More:
      - coming-from.md
      - contributing.md
      - methods.md
  - Reference:
      - api/special.md
      - api/stats.md
      - api/distributions.md
      - api/mle.md
      - api/glm.md
      - api/survival.md
      - api/abtest.md
      - api/garma.md
      - api/dkr.md
      - api/drought.md
      - api/plot.md
      - api/datasets.md
