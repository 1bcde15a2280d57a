# The manual as a site: `make site` builds it into site/.
site_name: bstag
docs_dir: docs
theme: readthedocs
hooks: [docs/site.py]
exclude_docs: |
  site.py
  __pycache__
validation:
  anchors: warn
  unrecognized_links: warn
  absolute_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_", "!^model_config$"]
