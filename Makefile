# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run reproduce quick test lint benchmarks

run: .venv/installed
	$(BIN)/hpcepi run seiqrd
	$(BIN)/hpcepi compare results/seiqrd

reproduce: .venv/installed
	@for study in seiqrd seihrd queue delhi suqihr; do \
		$(BIN)/hpcepi run $$study && $(BIN)/hpcepi compare results/$$study || exit 1; \
	done

quick: .venv/installed-test
	$(BIN)/pytest -n 2 tests/study tests/design tests/data tests/methods/test_precision.py tests/summaries tests/store tests/models/toml --ignore tests/models/toml/lanes --ignore tests/models/toml/test_toml_models.py tests/cli/test_commands.py

# The tests of SLURM mostly wait, so they get a third process.
test: .venv/installed-test
	$(BIN)/pytest -n 3 --dist loadgroup --durations 15

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/installed-benchmarks
	@for name in seiqrd seihrd queue_and_suqihr own_model own_simulator first_result strata data fitting large_fits back_test calibration searches estimates peers designs scale; do \
		echo "== $$name" && $(BIN)/python benchmarks/$$name.py || exit 1; \
	done

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hpcepi needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@ .venv/installed
