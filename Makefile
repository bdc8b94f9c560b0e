PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
READY := .venv/.installed
STUDIES := accuracy assumptions bandwidth coverage families variations

.PHONY: book test pages install-check lowest bench studies pins clean

# A fresh _build each time, because Sphinx does not notice edits to crlib.
book: $(READY)
	rm -rf _build
	"$(BIN)/jupyter-book" build . --warningiserror --keep-going

test: $(READY)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache
	OPENBLAS_NUM_THREADS=1 "$(BIN)/pytest" --numprocesses auto --dist worksteal

pages: $(READY)
	"$(BIN)/pytest" -m built_book tests/book

install-check: $(READY)
	"$(BIN)/pytest" -m installation tests/test_installation.py -k "wheel or git"

lowest: $(READY)
	"$(BIN)/pytest" -m installation tests/test_installation.py -k lowest

bench: $(READY)
	"$(BIN)/python" benchmarks/run.py $(ONLY)

studies: $(STUDIES:%=study-%)

study-%: $(READY)
	"$(BIN)/crlib" sweep sweeps/$*.yml --out results/$*
	"$(BIN)/python" sweeps/store.py results/$*

pins:
	$(PYTHON) -m venv --clear .venv
	"$(BIN)/pip" install --quiet --editable '.[dev]'
	{ head -n 1 constraints.txt; "$(BIN)/pip" freeze --exclude-editable; } > .venv/pins
	mv .venv/pins constraints.txt

clean:
	rm -rf _build build dist

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed.")'
	$(PYTHON) -m venv .venv
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	touch $@
