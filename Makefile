PYTHON ?= python3
BIN := .venv/bin
TYPESCRIPT_VERSION := 5.9.3
TYPESCRIPT := .venv/typescript-$(TYPESCRIPT_VERSION)

.PHONY: demo test test-twins lint check-install

demo: .venv/installed
	$(BIN)/ccs-scan --channels 100 --targets 1 --seed 1

test: .venv/installed-dev
	@sh tools/system_packages.sh
	@$(BIN)/python -m compileall -q ccs_dsp ccs_hw drivers  # Otherwise each command in a test may recompile.
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist worksteal  # on two cores, as many tests mostly wait

test-twins: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -p tests.twins -n 2 tests/dsp tests/scan/emitters \
		--ignore tests/dsp/test_kernels.py

lint: .venv/installed-dev $(TYPESCRIPT)/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/clang-format --dry-run --Werror ccs_dsp/kernels/*.[ch]
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(TYPESCRIPT)/node_modules/.bin/tsc --checkJs --noEmit

check-install: .venv/installed-dev
	@sh tools/system_packages.sh
	$(BIN)/python tools/check_install.py

.venv/installed: pyproject.toml hatch_build.py $(wildcard ccs_dsp/kernels/*.[ch])
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ccs-hw needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	@touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[dev]'
	@touch $@

$(TYPESCRIPT)/installed: | .venv/installed
	@sh tools/system_packages.sh lint
	npm install --prefix $(TYPESCRIPT) --no-save --no-package-lock --ignore-scripts --no-audit --no-fund typescript@$(TYPESCRIPT_VERSION)
	@touch $@
