# Everything is installed into .venv, inside the checkout, on first use.
NEW_ENOUGH := import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for p in python3 python python3.11 python3.12 python3.13 python3.14; do \
	$$p -c '$(NEW_ENOUGH)' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin
INSTALLED := .venv/installed
DASHBOARD := .venv/dashboard
PACKAGES := import sysconfig; print(sysconfig.get_path("purelib"))

export DO_NOT_TRACK ?= 1
export PREFECT_SERVER_ANALYTICS_ENABLED ?= false
export PREFECT_HOME ?= $(CURDIR)/.venv/prefect

.PHONY: demo install test test-system lint docs schemas bench validation lock

demo: $(INSTALLED)
	@$(BIN)/youden demo
	@$(BIN)/youden demo cohorts --direct

install: $(INSTALLED)

$(INSTALLED): pyproject.toml requirements.lock
	@test -n "$(PYTHON)" || { echo "Python 3.11 or later is needed; name it with PYTHON=."; exit 1; }
	@echo "Installing into .venv; this takes a few minutes, once."
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(BIN)/pip install --quiet --disable-pip-version-check -c requirements.lock -e '.[all,dev,docs]'
	@$(BIN)/python -m compileall -q youden_tasks
	@touch $@

test: $(INSTALLED)
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

# Real Prefect servers, Dask workers and Chromium, which must be on the PATH.
test-system: $(INSTALLED) $(DASHBOARD)/installed
	$(BIN)/pytest -q -m system -n 2

# Streamlit brings pandas and pyarrow, so it gets an environment of its own, which borrows the rest
# from .venv. It is not held to requirements.lock, whose pyarrow is too new for it.
$(DASHBOARD)/installed: $(INSTALLED)
	@$(BIN)/python -m venv --clear --without-pip $(DASHBOARD)
	@$(BIN)/python -c '$(PACKAGES)' > "$$($(DASHBOARD)/bin/python -c '$(PACKAGES)')/borrowed.pth"
	@$(DASHBOARD)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		streamlit==1.69.0
	@touch $@

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(INSTALLED)
	$(BIN)/sphinx-build -q -E -W docs build/docs

schemas: $(INSTALLED)
	$(BIN)/python -m schemas.generate

bench: $(INSTALLED)
	@$(BIN)/pip install --quiet --disable-pip-version-check -c requirements.lock -e '.[bench]'
	$(BIN)/python -m benchmarks $(ONLY)

validation: $(INSTALLED)
	$(BIN)/python -m benchmarks.validation
	$(BIN)/python -m benchmarks.default_method
	$(BIN)/python -m benchmarks.error_rates
	$(BIN)/python -m benchmarks.designs
	$(BIN)/python -m benchmarks.cutoffs
	$(BIN)/python -m benchmarks.best_of_many
	$(BIN)/python -m benchmarks.panels
	$(BIN)/python -m benchmarks.pooling
	$(BIN)/python -m benchmarks.watching
	$(BIN)/python -m benchmarks.large_samples

lock: $(INSTALLED)
	$(BIN)/pip freeze --exclude-editable > requirements.lock
