site_name: rtdecode
strict: true
use_directory_urls: false # so that the site also opens from a folder
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]
theme:
  name: material
  font: false # it would be fetched from the internet
  features: [content.code.copy, navigation.sections, search.highlight]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]
extra_css: [assets/manual.css]
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - offline
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., simulators]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false } # tests/test_public.py checks them
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Contents: index.md
  - installing.md
  - Tutorials:
      - tutorials/first.md
      - tutorials/own-recording.md
      - tutorials/bids-study.md
      - tutorials/two-talkers.md
      - tutorials/selection.md
      - tutorials/menu.md
      - tutorials/noise.md
      - tutorials/live-talkers.md
  - How to:
      - lab.md
      - returning.md
      - data-sets.md
      - looking-back.md
      - study.md
      - python.md
      - own-decoders.md
      - from-mtrf.md
      - troubleshooting.md
  - Rigs:
      - rigs/index.md
      - rigs/brain-products.md
      - rigs/biosemi.md
      - rigs/openbci.md
      - rigs/meg.md
      - rigs/psychopy.md
      - rigs/labrecorder.md
  - How it works:
      - glossary.md
      - decoding.md
      - selections.md
      - console.md
      - methods.md
      - features.md
      - validation.md
      - evaluation.md
      - accuracy.md
      - speed.md
  - Published methods:
      - koskinen.md
      - deng.md
      - nora.md
      - brodbeck.md
      - vocoder.md
  - Reference:
      - reference/python.md
      - reference/commands.md
      - options.md
      - recordings.md
      - formats.md
      - faults.md
  - Development:
      - design.md
      - contributing.md
