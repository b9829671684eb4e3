PYTHON ?= python3
BIN := .venv/bin
# The networks and matrices are small: more threads only compete.
export OMP_NUM_THREADS ?= 1

.PHONY: install demo test lint format docs wheel-check bench

install: .venv/.installed-dev

# The stem names an extra, or is "base" for the package alone, which every extra includes.
.venv/.installed-%: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.$(filter-out [base],[$*])'
	touch $@ .venv/.installed-base

DEMO := runs/demo-$(shell date +%Y%m%d-%H%M%S)
demo: .venv/.installed-base
	$(BIN)/urllc train --scenario hotspot --out $(DEMO)
	$(BIN)/urllc evaluate --scenario hotspot --instances 1000 --out $(DEMO)/results.md --methods \
	agent=agent:$(DEMO),agent-raw=agent-raw:$(DEMO),exhaustive,sca-tuned,beam,greedy,strongest,random

test: install
	$(BIN)/pytest --numprocesses 2 --quiet

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: install
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

docs: install
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/docs --fresh-env . site
	cp site/README.html site/index.html

wheel-check: install
	.ci/check-install wheel

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks
