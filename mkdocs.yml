# `mkdocs serve` shows the manual as a site. The README is its first page: see the hook.
site_name: seropool
site_description: Prevalence from recurring pooled-testing surveys
strict: true
use_directory_urls: false
theme: {name: readthedocs, highlightjs: false}
extra_css: [site.css]
hooks: [scripts/docs_site.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - seropool: index.md
  - Start:
      - Tutorial: tutorial.md
      - settings.md
      - recipes.md
  - Data:
      - input.md
      - joins.md
      - targets.md
      - warnings.md
      - store.md
  - Running:
      - workflow.md
      - cluster.md
      - api.md
      - config.md
  - Results:
      - report.md
      - outputs.md
      - comparisons.md
      - threshold.md
      - regression.md
      - design.md
      - worklist.md
      - releases.md
      - suppression.md
  - How it works:
      - methods.md
      - validation.md
      - mixed-pools.md
      - multilevel.md
      - simulation.md
      - architecture.md
      - glossary.md
      - benchmarks.md
