# Every target sets up what it needs. Choose the interpreter with `make PYTHON=python3.13 ...`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo lab test lint docs validate bench

demo: $(VENV)/.installed
	$(BIN)/batlab demo

# In a container the only user is often root.
lab: $(VENV)/.installed
	$(BIN)/batlab lab $(if $(filter 0,$(shell id -u)),--allow-root) $(ARGS)

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build -q -W --keep-going docs build/docs

validate: $(VENV)/.installed
	$(BIN)/batlab validate $(ARGS)

bench: $(VENV)/.installed .venv-peers/.installed
	$(BIN)/python -m tests.benchmarks.samplers .venv-peers/bin/python $(ARGS)
	$(BIN)/python -m tests.benchmarks.solvers .venv-peers/bin/python

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,lint,docs]"
	touch $@ $(VENV)/.installed

# nutpie, PyMC and NumPyro need Python 3.12 or later, and an environment of their own.
PEER_PYTHON ?= PYENV_VERSION=3.12 python3.12
.venv-peers/.installed:
	$(PEER_PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install -q nutpie pymc numpyro diffrax emcee arviz-stats
	touch $@
