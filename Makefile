PYTHON ?= python3
BIN := .venv/bin

.PHONY: lab test test-install test-lowest bench report notebooks interface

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

bench: .venv/installed-test
	$(BIN)/python -m tests.benchmarks $(TOPICS)

report: .venv/installed
	$(BIN)/regmatch report --synthetic -o report.html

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
