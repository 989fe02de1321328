# `make docs` builds the manual into site/. The site has the repository's own paths: see docs/site_pages.py.
site_name: nanoatlas
site_description: Nanoscale neuron morphology and brain atlases
use_directory_urls: false  # so that the site opens from a folder, without a server
strict: true

hooks:
  - docs/site_pages.py

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]

nav:
  - README.md
  - Start:
      - docs/tutorial.md
      - docs/recipes.md
      - docs/glossary.md
  - Bring data in:
      - docs/formats.md
      - docs/tables.md
      - docs/atlases.md
      - docs/images.md
      - docs/synth.md
  - Build:
      - docs/build.md
      - docs/pairing.md
      - docs/trust.md
      - docs/jobs.md
      - docs/proofreading.md
  - Ask:
      - docs/questions.md
      - docs/query.md
      - docs/viewer.md
      - docs/measures.md
      - docs/networks.md
      - docs/export.md
  - Reference:
      - docs/python.md
      - docs/api.md
      - docs/commands.md
      - formats/nn-1.0.md
      - docs/store.md
      - docs/performance.md
      - CHANGELOG.md
  - Contribute:
      - CONTRIBUTING.md
      - docs/architecture.md
