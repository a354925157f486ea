site_name: hepsl
site_description: Validated simplified likelihoods from the full statistical models of particle physics
use_directory_urls: false
watch: [README.md, CONTRIBUTING.md, hepsl]
# What the notebook writes, if it is run where it lies.
exclude_docs: |
  /example/
  /out/

# index.md, contributing.md and reference/ are made by the hooks.
nav:
  - Start:
      - Home: index.md
      - Tutorial: tutorial.md
      - Which form to choose: choose.md
      - Terms: terms.md
  - Publish a likelihood:
      - release.md
      - measurements.md
      - summary.md
      - hepdata.md
      - fetch-and-upload.md
      - error-sources.md
      - blinding.md
      - grid.md
      - service.md
  - Start from:
      - workspaces.md
      - hs3-and-xml.md
      - sources.md
      - rooworkspaces.md
      - combine-fits.md
      - model-format.md
      - unbinned.md
  - Use a likelihood:
      - reinterpret.md
      - fits.md
      - predictions.md
      - exports.md
      - many-signals.md
      - beyond-asymptotics.md
      - theory-fits.md
  - How it works:
      - methods.md
      - slls.md
      - evaluator.md
      - sl.md
      - verdict.md
      - accuracy-and-speed.md
  - Look up:
      - commands.md
      - reference/commands.md
      - api.md
      - reference/api.md
      - diagnostics.md
      - formats.md
  - Change hepsl:
      - contributing.md
      - plugins.md
      - architecture.md

# With --strict, each of these stops the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  icon: {logo: material/chart-bell-curve}
extra_css: [site.css]

hooks:
  - tools/site/repository.py
  - tools/site/references.py
  - tools/site/github_markdown.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            show_if_no_docstring: true
            show_signature_annotations: true
            separate_signature: true
            docstring_section_style: list
            members_order: source
            inherited_members: true
            show_overloads: false
            show_attribute_values: false
            docstring_options: {returns_multiple_items: false, returns_named_value: false}

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub makes.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
