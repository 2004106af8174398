title: Clusters of integrated energy systems
author: the iesagg authors
copyright: "2026"

only_build_toc_files: true
exclude_patterns:
  [_build, .venv, .cache, .github, .pytest_cache, "**.ipynb_checkpoints",
   assignments, data, labs, results, tests]

# tools/refresh.py has executed the chapters already.
execute:
  execute_notebooks: "off"

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath, substitution]

bibtex_bibfiles: [book/references.bib]

html:
  extra_footer: Text under CC BY 4.0, code under the MIT licence.

# The repository and Binder buttons are set by tools/book_extension.py.
sphinx:
  local_extensions:
    book_extension: tools
    prose_extension: tools
    lab_extension: tools
  config:
    # Jupyter Book's own list, without sphinx_thebe, whose script fails on every page.
    extensions:
      - sphinx_togglebutton
      - sphinx_copybutton
      - myst_nb
      - jupyter_book
      - sphinx_comments
      - sphinx_external_toc
      - sphinx_design
      - sphinx_book_theme
      - sphinx.ext.autodoc
      - sphinxcontrib.bibtex
      - sphinx_exercise
      - sphinx-mathjax-offline
      - book_extension
      - prose_extension
      - lab_extension
    language: en
    numfig_format: {figure: Figure %s}
    html_static_path:
      [book/_static, iesagg/report/templates/tables.css, iesagg/report/templates/tables.js]
    templates_path: [book/_templates]
    bibtex_reference_style: author_year
    myst_heading_anchors: 3
    autodoc_member_order: bysource
    nb_merge_streams: true
    nb_output_stderr: warn
    nb_code_prompt_show: Show the {type}
    nb_code_prompt_hide: Hide the {type}
