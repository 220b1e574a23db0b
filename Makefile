# Each job keeps its own virtual environment, filled on first use.
PYTHON ?= python3
ARGS ?=
BENCH ?= $(wildcard benchmarks/*.py)

.PHONY: run ui test test-slow lint docs wheel lower-bounds bench reference constraints

run: .venv/installed
	.venv/bin/mgcc run $(ARGS)

ui: .venv-ui/installed
	.venv-ui/bin/mgcc ui $(ARGS)

test: .venv-test/installed
	.venv-test/bin/pytest -q -n auto -m "not slow" $(ARGS)

test-slow: .venv-test/installed
	.venv-test/bin/pytest -q -n auto -m slow $(ARGS)

# mypy cannot follow the package-dir mapping, so it is shown the folders through links.
lint: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/lint-imports
	mkdir -p .typecheck/mgcc
	for folder in agents grid market runs; do ln -sfn ../../$$folder .typecheck/mgcc/$$folder; done
	MYPYPATH=.typecheck .venv-test/bin/mypy --strict -p mgcc

# Afresh each time, because Sphinx checks only the pages that it builds.
docs: .venv-docs/installed
	rm -rf site
	.venv-docs/bin/sphinx-build --fail-on-warning --quiet docs site
	@echo "Open site/index.html"

wheel:
	PYTHON=$(PYTHON) bash .ci/check-wheel

lower-bounds:
	PYTHON=$(PYTHON) bash .ci/check-lower-bounds $(ARGS)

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

.venv/installed: EXTRAS =
.venv-ui/installed: EXTRAS = [ui]
.venv-docs/installed: EXTRAS = [docs]
.venv-test/installed: EXTRAS = [all,test,lint,docs]
%/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"mgcc needs Python 3.11 or newer; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $*
	$*/bin/pip install --quiet -c constraints.txt -e ".$(EXTRAS)"
	touch $@
