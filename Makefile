# Every target sets up what it needs in $(VENV). It takes Python 3.11 or later, and nothing else.

PYTHON ?= python3
VENV ?= .venv
# The oldest NumPy and SciPy that we declare have wheels for Python 3.11 and 3.12 only.
OLDEST_PYTHON ?= $(PYTHON)
PYTEST_ARGS ?= -q -n auto --maxprocesses 4 --dist worksteal
BENCHMARKS ?= speed problems accuracy tables later record million ablation responses filters \
	inverse inference cluster joint $(if $(SHARED),survival posteriors)

BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet
# The tests' matrices are small, so processes use the cores better than BLAS threads do.
ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# Else glibc hands each matrix back to the system, and page faults take a quarter of the time.
KEEP_MEMORY = MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456

.PHONY: help demo test test-slow docs lint bench packaging oldest api clean

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1|/p' Makefile | awk -F'|' '{printf "make %-10s %s\n", $$1, $$2}'

demo: $(VENV)/.demo ## Forecast tomorrow's temperature in Seattle, and save a figure
	$(BIN)/python examples/demo.py

test: $(VENV)/.test ## Run the quick tests and the docstrings' examples
	$(ONE_THREAD) $(KEEP_MEMORY) $(BIN)/python -m pytest $(PYTEST_ARGS) -m "not slow"

test-slow: $(VENV)/.test ## Run the other tests, which fit many automatic models or start clusters
	$(ONE_THREAD) $(KEEP_MEMORY) $(BIN)/python -m pytest $(PYTEST_ARGS) -m slow

docs: $(VENV)/.docs ## Build the manual in docs/_build/html, running every example
	rm -rf docs/_build docs/gallery
	$(ONE_THREAD) $(KEEP_MEMORY) $(BIN)/python -m sphinx -q -W -b html -d docs/_build/doctrees docs docs/_build/html
	$(ONE_THREAD) $(KEEP_MEMORY) $(BIN)/python -m sphinx -q -W -b doctest -d docs/_build/doctrees docs docs/_build/doctest
	@tail -n 6 docs/_build/doctest/output.txt
	@echo "Open docs/_build/html/index.html"

lint: $(VENV)/.lint ## Check style, types and the import layers
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: $(VENV)/.bench ## Measure speed and accuracy; SHARED=path reads the data instead of fetching it
	@failed=; for script in $(BENCHMARKS); do \
		set -- $(if $(SHARED),--data "$(SHARED)"); case $$script in speed|million|inverse|inference|cluster|joint) set --;; esac; \
		$(BIN)/python benchmarks/$$script.py "$$@" || failed="$$failed $$script"; \
	done; test -z "$$failed" || { echo "Missed a target or failed:$$failed"; exit 1; }

packaging: $(VENV)/.pip ## Install the last commit with no extras, from a wheel and from git
	$(BIN)/python .ci/installed.py

# Old libraries use what their own, newer dependencies have deprecated. The conditional model's own
# tests take a third of the time, and those of tables, storage and plots fit it too.
oldest: $(VENV)-oldest/.test ## Run most quick tests at the oldest versions that we declare
	$(ONE_THREAD) $(KEEP_MEMORY) $(VENV)-oldest/bin/python -m pytest $(PYTEST_ARGS) -m "not slow" tests \
		--ignore tests/conditional -W ignore::DeprecationWarning -W ignore::FutureWarning

api: $(VENV)/.test ## Rewrite the snapshot of public names and signatures
	$(BIN)/python tests/test_public_api.py

clean: ## Remove what the targets built, except the environments
	rm -rf build dist docs/_build docs/gallery docs/sg_execution_times.rst

$(VENV)/.pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"Python 3.11 or later is needed; name one, as in: make test PYTHON=python3.12")'
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) 'pip>=25.1'
	@touch $@

$(VENV)/.demo: pyproject.toml $(VENV)/.pip
	$(INSTALL) --editable '.[plots]' --group demo
	@touch $@

$(VENV)/.test $(VENV)/.docs $(VENV)/.lint: $(VENV)/.%: pyproject.toml $(VENV)/.pip
	$(INSTALL) --editable '.[all]' --group $*
	@touch $@

$(VENV)/.bench: pyproject.toml $(VENV)/.pip
	$(INSTALL) --editable '.[dask,sklearn]' --group bench
	$(INSTALL) --no-deps --group bench-no-deps
	@touch $@

$(VENV)-oldest/.test: pyproject.toml .ci/oldest.py $(VENV)/.pip
	$(OLDEST_PYTHON) -m venv --clear --without-pip $(@D)
	$(BIN)/python .ci/oldest.py > $(@D)/constraints.txt
	$(BIN)/python -m pip --python $(@D)/bin/python install --quiet --prefer-binary \
		--constraint $(@D)/constraints.txt --editable '.[all]' --group test
	@touch $@
