site_name: jaxrail
site_description: A batch simulator and trainer for metro rescheduling, in JAX
# Pages link to each other as files, so site/index.html opens without a server.
use_directory_urls: false
hooks: [scripts/site_hooks.py]
watch: [jaxrail, README.md, checkpoints/README.md]
extra_css: [site.css]

nav:
  - Home: index.md
  - Install and overview: project/README.md
  - Tutorials:
      - tutorial-paper.md
      - tutorial-policy.md
      - tutorial-metro.md
  - Background:
      - problem.md
  - How to:
      - controllers.md
      - own-policy.md
      - own-cost.md
      - disruptions.md
      - environment.md
      - live-control.md
      - training.md
      - tuning.md
      - own-classifier.md
      - clusters.md
      - your-own-metro.md
      - journeys.md
      - whole-trains.md
      - better-timetable.md
  - Reference:
      - model.md
      - input-files.md
      - config.md
      - output-files.md
      - commands.md
      - api.md
      - API reference:
          - reference/days.md
          - reference/decisions.md
          - reference/policies.md
          - reference/environments.md
          - reference/inputs.md
          - reference/training.md
          - reference/errors.md
      - performance.md
      - paper.md
      - project/checkpoints/README.md
      - architecture.md
# The hooks bring in the files outside docs/ that pages link to.
not_in_nav: /project/

# With --strict, each of these warnings fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  # The theme's own fonts would come from another host.
  font: false
  icon:
    logo: material/subway-variant
  palette:
    primary: blue grey
    accent: deep orange
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors that a Git host gives headings, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: [plots]
            line_length: 80
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
