format: jb-book
root: chapters/index
parts:
  - caption: Start here
    chapters:
      - file: chapters/tour
  - caption: The paper
    chapters:
      - file: chapters/problem
      - file: chapters/model
      - file: chapters/identification
      - file: chapters/kernel
      - file: chapters/design
      - file: chapters/results
      - file: chapters/rejected
      - file: chapters/errata
      - file: chapters/literature
  - caption: Beyond the paper
    chapters:
      - file: chapters/twin
      - file: chapters/equation
      - file: chapters/controls
      - file: chapters/precision
      - file: chapters/failures
      - file: chapters/generator
      - file: chapters/leaks
      - file: chapters/sensitivity
  - caption: Other studies
    chapters:
      - file: chapters/episodes
      - file: chapters/assumed
      - file: chapters/differences
  - caption: Applications
    chapters:
      - file: chapters/effects
      - file: chapters/flights
      - file: chapters/gammopathy
      - file: chapters/application
      - file: chapters/unemployment
      - file: chapters/own-data
  - caption: Reference
    chapters:
      - file: chapters/sweeps
      - file: chapters/alternatives
      - file: chapters/speed
      - file: chapters/glossary
      - file: chapters/notation
      - file: chapters/api
      - file: chapters/maintaining
      - file: chapters/bibliography
