# Each job keeps its own virtual environment, filled on first use.
PYTHON ?= python3
ARGS ?=
BENCH ?= $(wildcard benchmarks/*.py)
NEWER_PYTHON ?= python3.13
DOCS_VENV ?= .venv-docs
# The environments for tests compile only the modules that are imported, so those have to be kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run ui test test-slow test-thorough lint docs wheel lower-bounds newer-python bench \
	reference constraints

run: .venv/installed
	.venv/bin/mgcc run $(ARGS)

ui: .venv-ui/installed
	.venv-ui/bin/mgcc ui $(ARGS)

test: .venv-test/installed
	.venv-test/bin/pytest -q -n auto -m "not slow" $(ARGS)

test-slow: .venv-test/installed
	.venv-test/bin/pytest -q -n auto -m "slow and not thorough" $(ARGS)

test-thorough: .venv-test/installed
	.venv-test/bin/pytest -q -n auto -m thorough $(ARGS)

# mypy cannot follow the package-dir mapping, so it is shown the folders through links.
lint: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/lint-imports
	mkdir -p .typecheck/mgcc
	for folder in agents grid kernels market runs; do ln -sfn ../../$$folder .typecheck/mgcc/$$folder; done
	MYPYPATH=.typecheck .venv-test/bin/mypy --strict -p mgcc

# Afresh each time, because Sphinx checks only the pages that it builds.
docs: $(DOCS_VENV)/installed
	rm -rf site
	$(DOCS_VENV)/bin/sphinx-build --fail-on-warning --quiet docs site
	@echo "Open site/index.html"

wheel:
	PYTHON=$(PYTHON) bash .ci/check-wheel

# What libraries say of their future is for the runs with the newest versions to heed.
lower-bounds: .venv-oldest/installed
	PYTHONPATH=.ci .venv-oldest/bin/pytest -q -p core_sample -m "not slow" -r fE \
		-W ignore::DeprecationWarning -W ignore::FutureWarning $(ARGS)

newer-python: .venv-newer/installed
	PYTHONPATH=.ci .venv-newer/bin/pytest -q -p newer_sample -r fE $(ARGS)

reference: .venv-test/installed
	.venv-test/bin/python docs/write_reference.py
	PYTHONPATH=tests .venv-test/bin/python -m support.surface
	.venv-test/bin/python docs/write_python_reference.py

bench: .venv-test/installed
	for script in $(BENCH); do .venv-test/bin/python $$script || exit; done

# Needs uv. Pins the newest versions that fit together, for every platform.
constraints:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --no-emit-package setuptools --quiet -o constraints.txt

PINS = cat constraints.txt
.venv/installed: INSTALL = -e .
.venv-ui/installed: INSTALL = -e ".[ui]"
.venv-docs/installed: INSTALL = --no-compile -e ".[docs]"
.venv-test/installed: INSTALL = --no-compile -e ".[all,test,lint,docs]"
.venv-oldest/installed: INSTALL = --no-compile -e ".[test]"
.venv-oldest/installed: PINS = $(PYTHON) .ci/lower_bounds.py
# Python 3.12 and up get another Mesa, and pandas 3 where pandapower does not hold it back.
.venv-newer/installed: override PYTHON = $(NEWER_PYTHON)
.venv-newer/installed: INSTALL = --no-compile -e ".[ui,solvers,cluster,rl,test]" \
	power-grid-model pvlib pyarrow python-calamine
.venv-newer/installed: PINS = sed 's/^pandas==.*/pandas==3.1.2/' constraints.txt
%/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"mgcc needs Python 3.11 or newer; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $*
	$(PINS) > $*/pins.txt
	@# With its metadata kept apart, one install can run beside another.
	@printf '[egg_info]\negg_base = $*\n' > $*/setup.cfg
	DIST_EXTRA_CONFIG=$*/setup.cfg $*/bin/pip install --quiet -c $*/pins.txt $(INSTALL)
	touch $@
