# make                 execute the chapters and build the book in _build/html
# make html            build the book from the outputs that the chapters hold
# make slides          a deck for each teaching week, in _build/html/slides; part of make html
# make pdf             the whole book as _build/html/iesagg.pdf; needs Chromium
# make assignments     each chapter's exercises without solutions, in assignments/
# make test            pytest, and the built pages in Chromium
# make test-long       the chapters run afresh, the assignments, and the slowest other tests
# make test-lowest     the commands, on the lowest versions that pyproject.toml allows
# make test-disturbed  the chapters again, with other kernels and last bits
# make test-binder     the chapters in Binder's environment and limits; CHAPTERS=... chooses some
# make lint            ruff, mypy, the direction of imports, and the labs' scripts
# make bench           the benchmarks; bench-long adds the slow ones
# make sweep           the twelve months of the verdict's chapter
# make pins            renew requirements.txt after a change to pyproject.toml

PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
CHAPTERS := $(sort $(wildcard notebooks/[0-9][0-9]_*.ipynb))
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -c requirements.txt
BUILD := $(BIN)/jupyter-book build . --all --quiet --warningiserror --keep-going
PYTEST := $(BIN)/pytest --numprocesses logical --maxprocesses 4 --dist worksteal

export IESAGG_CACHE ?= $(CURDIR)/.cache
# Chapters call the iesagg command.
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: book chapters html slides pdf assignments test test-long test-lowest test-disturbed test-binder lint bench bench-long sweep pins clean node
.NOTPARALLEL:

book: chapters html

chapters: .venv/.book
	$(BIN)/python tools/refresh.py $(CHAPTERS) $(wildcard book/*.md)

html: .venv/.book node
	rm -rf _build
	$(BUILD)
	$(BIN)/python tools/slides.py

slides: html

pdf: .venv/.test html
	$(BIN)/python tools/pdf.py

assignments: .venv/.book
	$(BIN)/python tools/assignments.py $(CHAPTERS)

test: .venv/.test html
	$(PYTEST) -m "not long"

# The assignments read what the chapters have cached, so those come first.
test-long: .venv/.test html
	$(BIN)/pytest --nbval --nbval-current-env $(CHAPTERS)
	$(PYTEST) -m long

test-lowest: | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct -e .
	$(BIN)/uv pip install --quiet --python $(LOWEST) -c requirements.txt pytest
	$(LOWEST)/bin/pytest tests/test_released.py tests/test_solver.py

test-disturbed: .venv/.test
	$(BIN)/python tools/disturb.py $(CHAPTERS)

test-binder: .venv/.test
	$(BIN)/python -m tools.binder $(CHAPTERS)

lint: .venv/.test labs/node_modules/.bin/biome
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	cd labs && npm run --silent lint

bench: .venv/.test html
	$(BIN)/python -m benchmarks.run

bench-long: .venv/.test
	$(BIN)/python -m benchmarks.run --long

sweep: .venv/.book
	$(BIN)/python tools/sweep.py

pins: | $(BIN)/uv
	$(BIN)/uv pip compile pyproject.toml --quiet --extra book --extra dask --extra node --extra test \
		--python-version 3.11 --universal --no-header --no-annotate -o requirements.txt

clean:
	rm -rf _build .cache

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

.venv/.book: pyproject.toml requirements.txt | $(BIN)/uv
	$(INSTALL) -e ".[book]"
	touch $@

.venv/.test: .venv/.book
	$(INSTALL) -e ".[book,dask,test]"
	touch $@

# The labs are built with the machine's own Node.js, from 18 on. Only without it is PyPI's installed.
node: .venv/.book
	@(command -v npm && node -e 'process.exitCode = +(parseInt(process.versions.node) < 18)') \
		>/dev/null 2>&1 || $(INSTALL) -e ".[node]"

# The book's build installs the labs' solver by itself. This adds the linter.
labs/node_modules/.bin/biome: labs/package-lock.json | node
	cd labs && npm ci --loglevel error
	touch $@
