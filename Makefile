PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest

.PHONY: demo quick test test-windows test-lowest test-containers test-joining lint wheel

demo: .venv/.product
	$(BIN)/thetatune demo

# For every change: on SQLite alone, and without the slow tests, a browser, Wine, deployments or old releases.
quick: .venv/.dev
	$(BIN)/pytest -n 3 --dist worksteal --sqlite -m 'not slow' $(addprefix --ignore tests/,browser compat deploy e2e windows)

# More processes than two cores, since many tests mostly wait for engines, clocks and servers.
test: .venv/.dev
	$(BIN)/pytest -n 4 --dist worksteal

# The part of `test` that runs under Wine. It is skipped where Wine or MinGW is missing.
test-windows: .venv/.dev
	$(BIN)/pytest -n 2 --dist worksteal tests/windows

# Checks the lower bounds in pyproject.toml, on exactly those versions.
test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest tests/e2e/test_smoke.py

# Builds the images and plays a test through Compose. It needs root and Podman: see tests/README.md.
test-containers: .venv/.dev
	tests/containers/run

# Joins by the Workers page's lines, with uv and with pipx. It installs from the package index.
test-joining: .venv/.dev
	$(BIN)/pytest tests/e2e/check_joining.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(BIN)/python
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.product

$(LOWEST)/.installed: pyproject.toml .ci/lowest_versions.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest_versions.py >$(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --requirement $(LOWEST)/pins.txt --editable . pytest pytest-timeout hypothesis
	@touch $@
