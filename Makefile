# `make` runs the study, `make test` checks the code, and `make check` is its quick part.
# Each installs what they need into .venv.
PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
RUN := $(BIN)/python -m

.PHONY: study quick gallery resume install check test prepare compiled lint test-thorough test-cluster bench

study: install
	$(RUN) snakemake --cores $(CORES) --rerun-incomplete $(FLAGS)

quick: install
	$(RUN) snakemake --cores $(CORES) --rerun-incomplete $(FLAGS) --configfile config/quick.yaml

# Its last two problems need Cantera and PyBaMM.
gallery: install
	$(RUN) pip install --quiet --constraint envs/requirements.txt --editable '.[gallery]'
	$(RUN) snakemake --cores $(CORES) --rerun-incomplete $(FLAGS) --configfile config/gallery.yaml

# After the study was killed. No other run may be going on in this folder.
resume: install
	$(RUN) snakemake --cores 1 --unlock $(FLAGS)
	$(MAKE) study

install: .venv/installed

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("nirom needs Python 3.11 or newer: run make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(RUN) pip install --quiet --constraint envs/requirements.txt --editable '.[test,cluster]'
	touch $@

check: prepare
	$(RUN) pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder -m 'not slow'

test: prepare
	$(RUN) pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

prepare: install
	$(MAKE) --no-print-directory --jobs 2 compiled lint

# Once, and not in each worker of pytest and each process that a test starts.
compiled: install
	$(RUN) compileall -q src/nirom
	$(BIN)/python -c 'from nirom.runtime.warming import warm_up; warm_up()'

lint: install
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(BIN)/lint-imports
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/snakefmt --check Snakefile workflow
	$(RUN) snakemake --lint

# The wide sweeps, of which `make test` takes a small case each.
test-thorough: compiled
	$(RUN) pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder --thorough -rP -m thorough

test-cluster: compiled
	$(RUN) pytest tests/cluster

bench: install
	$(RUN) pip install --quiet --constraint envs/requirements.txt --editable '.[bench]'
	$(RUN) benchmarks $(FLAGS)
