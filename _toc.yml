format: jb-book
root: book/intro
parts:
  - caption: The paper, reproduced
    numbered: 1
    chapters:
      - file: notebooks/01_tour
      - file: notebooks/02_case
      - file: notebooks/03_site
      - file: notebooks/04_duality
      - file: notebooks/05_region
      - file: notebooks/06_costs
      - file: notebooks/07_cluster
      - file: notebooks/08_nsga2
      - file: notebooks/09_topsis
      - file: notebooks/10_shapley
      - file: notebooks/11_results
  - caption: The paper on trial
    numbered: 1
    chapters:
      - file: notebooks/12_firm
      - file: notebooks/13_prices
      - file: notebooks/14_network
      - file: notebooks/15_verdict
  - caption: Beyond the paper
    numbered: 1
    chapters:
      - file: notebooks/16_core
      - file: notebooks/17_members
      - file: notebooks/18_real_sites
      - file: notebooks/19_fees
      - file: notebooks/20_network_prices
      - file: notebooks/21_sizing
      - file: notebooks/22_backtest
      - file: notebooks/23_invoice
      - file: notebooks/24_heat
      - file: notebooks/25_own_case
  - caption: Reference
    chapters:
      - file: book/paper
      - file: book/notation
      - file: book/assumptions
      - file: book/case-format
      - file: book/recipes
      - file: book/results
      - file: book/commands
      - file: book/api
      - file: book/architecture
      - file: book/benchmarks
      - file: book/glossary
      - file: book/bibliography
  - caption: Teaching
    chapters:
      - file: book/teaching
      - file: book/capstone
      - file: book/editing
