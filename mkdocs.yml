# The manual as a site: make docs
site_name: macrovol
site_description: Batch estimation of large Bayesian macro models
site_dir: build/site
use_directory_urls: false  # so that the pages also open from the disk, though search needs a server
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/site/pages.py, docs/site/equations.py]
exclude_docs: |
  /site/*.py
  __pycache__/
watch: [README.md, CONTRIBUTING.md]

# The site asks nothing of other hosts. Web fonts, repo_url and the offline plugin all would.
theme:
  name: material
  font: false
  icon: { logo: material/chart-bell-curve-cumulative }
  palette: { primary: blue grey, accent: deep orange }
  features: [content.code.copy, navigation.footer, search.highlight]
extra_css: [site/style.css]

plugins:
  - search:
      separator: '[\s\-,:=\[\]()"`/]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          paths: [build/linked]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/site/parameters.py]
            heading_level: 3
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true

markdown_extensions:
  - tables
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # As on GitHub, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/sweep.md
      - guides/identify.md
      - guides/forecast.md
      - guides/evaluate.md
      - guides/schedule.md
      - guides/cluster.md
      - guides/query.md
      - guides/other-tools.md
  - which-model.md
  - Models:
      - Bayesian VARs: bvar.md
      - Common and sectoral uncertainty: hcsv.md
      - International uncertainty: gfsv.md
      - Macro and financial uncertainty: svmvar.md
      - Aggregate shocks from sectors: hivar.md
      - Multi-sector economies: multisector.md
  - Methods:
      - What the samplers share: methods/shared.md
      - bvar and bvar-sv: methods/bvar.md
      - hcsv: methods/hcsv.md
      - gfsv: methods/gfsv.md
      - svmvar: methods/svmvar.md
      - hivar: methods/hivar.md
      - validation.md
  - Reference:
      - study-files.md
      - commands.md
      - api.md
      - Data: data.md
      - Sources: sources.md
      - var-options.md
      - large-vars.md
      - Responses and decompositions: responses.md
      - identification.md
      - forecasting.md
      - evaluation.md
      - montecarlo.md
      - convergence.md
      - cautions.md
      - querying.md
      - reports.md
      - browsing.md
      - refresh.md
      - cluster.md
      - store-format.md
      - performance.md
      - The demo's data: demo-data.md
      - Licence: licence.md
  - Contributing:
      - contributing.md
      - architecture.md
      - development.md
