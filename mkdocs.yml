site_name: alrel
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [docs/site_hooks.py]
exclude_docs: "*.py*"
not_in_nav: license.md
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
theme: {name: readthedocs, highlightjs: false}
plugins: [search]
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true}
nav:
  - index.md
  - tutorial.md
  - Front ends: [pyomo.md, flowsheets.md, ampl.md, python.md, casadi.md, jax.md, cyipopt.md, ipopt.md]
  - Models: [statuses.md, findings.md, infeasible.md, scaling.md, derivatives.md, nonsmooth.md, sensitivity.md, many.md]
  - Look-up: [options.md, reference.md, limits.md, performance.md, compare.md, changelog.md]
  - The method: [algorithm.md, papers.md, experiments.md, architecture.md]
