# `make docs` builds the manual into site/.
site_name: millispeckle
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
extra_css: [css/tables.css]
use_directory_urls: false  # so that site/index.html works without a server

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Tutorial:
      - tutorial/install.md
      - tutorial/first-fit.md
  - How-to:
      - how-to/own-data.md
      - how-to/search.md
      - how-to/adi.md
      - how-to/night.md
      - how-to/correct.md
      - how-to/plan.md
      - how-to/poor-fit.md
      - how-to/calibrate.md
      - how-to/sky.md
      - how-to/observatories.md
      - how-to/workflow.md
      - how-to/clusters.md
      - how-to/develop.md
  - Explanation:
      - explanation/method.md
      - explanation/fitting.md
      - explanation/sensor.md
      - explanation/unexplained.md
      - explanation/search.md
      - explanation/architecture.md
  - Reference:
      - reference/glossary.md
      - reference/commands.md
      - reference/config.md
      - reference/python.md
      - reference/estimators.md
      - reference/instruments.md
      - reference/files.md
      - reference/wavefronts.md
      - reference/observed.md
      - reference/times.md
      - reference/workflow.md
      - reference/results.md
      - reference/figures.md
  - Studies:
      - studies/paper.md
      - studies/calibration.md
      - studies/sensor.md
      - studies/unexplained.md
      - studies/search.md
      - studies/pca.md
      - studies/keck.md
      - studies/naco.md
      - studies/observing.md
      - studies/speed.md
