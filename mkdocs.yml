site_name: bayesmort
site_description: Bayesian mortality and health-inequality analysis
strict: true
# Plain file names, so that the site opens from a folder as well as from a server.
use_directory_urls: false
exclude_docs: tools/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.indexes, navigation.footer, content.code.copy]

extra_css: [site.css]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            extensions: [docs/tools/public_members.py]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start:
      - index.md
      - start/reading-results.md
      - start/which-model.md
  - Guides:
      - guides/your-file.md
      - guides/life-expectancy.md
      - guides/groups.md
      - guides/small-areas.md
      - guides/healthy-life.md
      - guides/deprivation.md
      - guides/change.md
      - guides/published-rates.md
      - guides/excess-fraction.md
      - guides/actuarial.md
      - guides/forecast.md
      - guides/excess-deaths.md
      - guides/records.md
      - guides/own-law.md
      - guides/failed-check.md
      - guides/from-r.md
  - Methods:
      - methods/life-tables.md
      - methods/laws.md
      - methods/relational.md
      - methods/areas.md
      - methods/gradients.md
      - methods/indices.md
      - methods/excess-fraction.md
      - methods/forecasts.md
      - methods/competing-risks.md
      - methods/registers.md
      - methods/checks.md
  - Reference:
      - reference/index.md
      - Python:
          - reference/fits.md
          - reference/data.md
          - reference/life-tables.md
          - reference/laws.md
          - reference/relational.md
          - reference/areas.md
          - reference/gradients.md
          - reference/excess-fraction.md
          - reference/forecasts.md
          - reference/competing-risks.md
          - reference/registers.md
      - Commands and files:
          - reference/command-line.md
          - reference/analysis-files.md
          - reference/files.md
          - reference/checked-table.md
          - reference/records.md
          - reference/weights.md
          - reference/batches.md
          - reference/saved-fits.md
      - contributing.md
  - Evidence:
      - evidence/index.md
      - evidence/life-tables.md
      - evidence/laws.md
      - evidence/relational.md
      - evidence/areas.md
      - evidence/gradients.md
      - evidence/indices.md
      - evidence/excess-fraction.md
      - evidence/excess-estimators.md
      - evidence/forecasts.md
      - evidence/competing-risks.md
      - evidence/registers.md
      - evidence/checks.md
      - evidence/reading.md
      - evidence/performance.md
      - evidence/data.md
