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
  - Getting started:
      - installing.md
      - tutorials/first.md
      - tutorials/own-recording.md
      - lab.md
      - glossary.md
  - An online BCI:
      - tutorials/selection.md
      - tutorials/menu.md
      - selections.md
      - decoding.md
      - without-calibration.md
      - returning.md
      - console.md
  - Attention and steering:
      - tutorials/two-talkers.md
      - tutorials/live-talkers.md
      - attention.md
  - Neurofeedback:
      - neurofeedback.md
  - Validating by replay:
      - looking-back.md
  - A study of tracking:
      - tutorials/noise.md
      - tutorials/bids-study.md
      - tracking.md
      - evaluation.md
      - validation.md
  - TRFs:
      - trfs.md
      - trf-statistics.md
      - features.md
      - from-mtrf.md
  - Your data and your rig:
      - recordings.md
      - data-sets.md
      - study.md
      - python.md
      - rigs/index.md
      - rigs/brain-products.md
      - rigs/biosemi.md
      - rigs/openbci.md
      - rigs/meg.md
      - rigs/psychopy.md
      - rigs/labrecorder.md
      - troubleshooting.md
  - Methods:
      - methods.md
      - channel-cca.md
      - ica.md
      - kernel-regression.md
      - mcca.md
      - own-decoders.md
      - accuracy.md
      - speed.md
  - Reference:
      - reference/python.md
      - reference/commands.md
      - options.md
      - formats.md
      - faults.md
  - Development:
      - design.md
      - contributing.md
