title: mieeg
author: the mieeg developers
copyright: "2026"
only_build_toc_files: true

# The publishing workflow supplies the address, as `make site REPOSITORY=...` does, and otherwise git's
# remote does. Without one, the launch buttons are off. To give it to the committed chapters too, set it here and run `make sync`.
repository:
  url: ""
  branch: main
launch_buttons:
  binderhub_url: ""
  colab_url: ""
html:
  use_repository_button: false

execute:
  execute_notebooks: "off" # the build has run them
bibtex_bibfiles: [book/references.bib]

sphinx:
  extra_extensions: [sphinx.ext.autodoc, sphinx.ext.napoleon, sphinx-mathjax-offline]
  local_extensions:
    alt_text: book/_ext
    no_thebe: book/_ext
    command_help: book/_ext
  recursive_update: true # or the theme options below would replace the repository's
  config:
    autodoc_member_order: bysource
    autodoc_typehints: none
    bibtex_reference_style: author_year
    html_context: { default_mode: auto }
    html_css_files: [book.css]
    html_js_files: [book.js]
    html_static_path: [book/_static]
    # Without this the theme adds a second header, whose hidden menu button disables the real one.
    html_theme_options: { navbar_persistent: [] }
    myst_heading_anchors: 3
    napoleon_use_ivar: true
    nb_merge_streams: true
    nb_output_stderr: warn # log noise in a chapter fails the build
    strip_signature_backslash: true # or `classes_` loses its underscore
