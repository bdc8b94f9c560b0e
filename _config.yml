title: Competing risks under exclusion restrictions
author: The crlib developers
copyright: "2026"
only_build_toc_files: true
# only_build_toc_files alone does not keep .venv out.
exclude_patterns: [.venv, ".*", "**/.ipynb_checkpoints", _build, build, results, crlib, tests, benchmarks, book]

execute:
  execute_notebooks: force  # the cache would miss edits to crlib
  timeout: 900
  stderr_output: show
  run_in_temp: true

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

bibtex_bibfiles: [chapters/references.bib]

html:
  home_page_in_navbar: true

launch_buttons:
  binderhub_url: ""

sphinx:
  local_extensions: {book: .}
  config:
    # Listed in full to leave out sphinx_thebe, which is unused and puts a script error on each page.
    extensions:
      - sphinx_togglebutton
      - sphinx_copybutton
      - myst_nb
      - jupyter_book
      - sphinx_comments
      - sphinx_external_toc
      - sphinx_design
      - sphinx_book_theme
      - sphinxcontrib.bibtex
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx_proof
      - sphinx-mathjax-offline
      - sphinx_reredirects
      - book
    redirects:
      chapters/design: results.html
      chapters/likelihood: twin.html
      chapters/notation: glossary.html#notation
      chapters/sensitivity: precision.html
      chapters/speed: maintaining.html#speed
    default_role: code
    autodoc_typehints: none
    bibtex_reference_style: author_year
    html_static_path: [chapters/static]
    html_css_files: [book.css]
    html_show_sourcelink: true
    nb_render_markdown_format: myst
    napoleon_use_param: false
    napoleon_use_rtype: false
