# mkdocs build --strict -f .mkdocs.yml
site_name: seqinfer
site_dir: .site
use_directory_urls: false
theme: {name: readthedocs, highlightjs: false}
extra_css: [site.css]
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: {show_root_heading: true, show_source: false, show_bases: false, separate_signature: true}
nav:
  - index.md
  - Walk-throughs: [clinical-trial.md, ab-test.md, bandit.md]
  - Guides: [choosing.md, planning.md, adaptive.md, online.md, bandit-logs.md, pipelines.md, from-rpact.md]
  - Reference: [design-file.md, data.md, commands.md, results.md, checks.md, api.md, glossary.md]
  - Evidence: [methods.md, paper.md, validation.md, performance.md, references.md]
  - Developers: [architecture.md, CONTRIBUTING.md]
