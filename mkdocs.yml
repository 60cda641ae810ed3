site_name: queuesplit
site_description: Should a divisible server be cut into queues, how large is each, and who goes where?
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

hooks: [tools/manual.py]
extra_css: [assets/manual.css]
extra:
  # The offline plugin would otherwise load this from another host.
  polyfills: [assets/iframe-worker.js]

markdown_extensions:
  - attr_list
  - tables
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          # The folders install under one name; `make docs` builds this tree of links to show that.
          paths: [build/typed]
          options:
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            filters: ["!^_", "!^(parts|loads|restrictions|reduced)$"]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - tutorial.md
  - Guides:
      - guides/install.md
      - guides/logs.md
      - guides/servers.md
      - guides/constraints.md
      - guides/cookbook.md
      - guides/planning.md
      - guides/crosscheck.md
      - guides/theorems.md
      - guides/research.md
      - guides/study.md
      - guides/own-study.md
      - guides/plots.md
  - Course: # tools/manual.py adds the lessons.
      - guides/teaching.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/results.md
      - reference/files.md
      - reference/glossary.md
  - Background:
      - background/model.md
      - background/paper.md
      - background/proofs.md
      - background/branch-and-price.md
      - background/nlp.md
      - background/advice.md
      - background/performance.md
      - background/study-results.md
      - background/architecture.md
