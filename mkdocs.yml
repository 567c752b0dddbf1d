site_name: rtdecode
strict: true
use_directory_urls: false # so that the site also opens from a folder
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the internet
extra_css: [manual.css]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - search
nav:
  - Contents: index.md
  - Tutorials:
      - tutorials/first.md
      - tutorials/own-recording.md
      - tutorials/two-talkers.md
  - How to:
      - lab.md
      - study.md
      - python.md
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
      - console.md
      - methods.md
      - features.md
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
