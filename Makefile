PYTHON ?= python3
BIN := .venv/bin

.PHONY: lab test test-install test-lowest test-site bench report site notebooks interface

# In a container root is often the only user, and Jupyter will not start as root unless told to.
lab: .venv/installed
	$(BIN)/regmatch lab . $(if $(filter 0,$(shell id -u)),--allow-root) $(OPTIONS)

test: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist loadscope --nbval-lax --nbval-current-env tests notebooks

test-install: .venv/installed-test
	$(BIN)/pytest -m install

test-lowest: .venv/installed-test
	$(BIN)/pytest -m lowest

test-site: site .venv/installed-test
	$(BIN)/pytest -m site tests/site

bench: .venv/installed-test .venv/installed-site
	$(BIN)/python -m tests.benchmarks $(TOPICS)

report: .venv/installed
	$(BIN)/regmatch report --synthetic -o report.html

# Always afresh, since Sphinx cannot tell that a notebook's data or the library has changed.
site: .venv/installed-site
	rm -rf build/source build/doctrees build/site
	mkdir -p build/source
	cp -R data docs notebooks build/source
	cp README.md build/source/index.md
	$(BIN)/sphinx-build --fail-on-warning --jobs 2 --conf-dir docs/site --doctree-dir build/doctrees build/source build/site
	@echo "Open build/site/index.html, or post the folder build/site."

notebooks: .venv/installed
	$(BIN)/python -m tests.notebooks.refresh

interface: .venv/installed
	$(BIN)/python -m tests.interface.record

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "regmatch needs Python 3.11 or newer: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch .venv/installed $@

.venv/installed-site: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[site]'
	touch .venv/installed $@
