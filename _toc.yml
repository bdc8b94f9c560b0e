format: jb-book
root: chapters/index
parts:
  - caption: Start here
    chapters:
      - file: chapters/tour
  - caption: The course
    numbered: 1
    chapters:
      - file: chapters/problem
      - file: chapters/model
      - file: chapters/identification
      - file: chapters/kernel
      - file: chapters/results
      - file: chapters/sweeping
      - file: chapters/twin
      - file: chapters/equation
      - file: chapters/generator
      - file: chapters/precision
      - file: chapters/failures
      - file: chapters/flights
  - caption: "Appendices: the paper"
    chapters:
      - file: chapters/rejected
      - file: chapters/errata
      - file: chapters/literature
  - caption: "Appendices: methods"
    chapters:
      - file: chapters/controls
      - file: chapters/leaks
      - file: chapters/episodes
      - file: chapters/assumed
      - file: chapters/differences
  - caption: "Appendices: applications"
    chapters:
      - file: chapters/effects
      - file: chapters/gammopathy
      - file: chapters/unemployment
  - caption: Reference
    chapters:
      - file: chapters/own-data
      - file: chapters/application
      - file: chapters/designs
      - file: chapters/sweeps
      - file: chapters/alternatives
      - file: chapters/glossary
      - file: chapters/api
      - file: chapters/algorithm
      - file: chapters/maintaining
      - file: chapters/bibliography
