PYTHON ?= python3
BIN := .venv/bin
LOCK := uv pip compile --quiet --universal --python-version 3.11 --no-header --generate-hashes

.PHONY: setup demo test quick lint mutants containers screenshots docs lock

setup: .venv/installed

.venv/installed: requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "h2swatch needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --require-hashes -r requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	@touch $@

demo: setup
	@$(BIN)/h2swatch demo $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	@scripts/install-test-services
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

# The alarm rules, the models, the file reader and the package's promises, in under a minute.
QUICK := tests/core tests/compat tests/server/config tests/server/files/test_reader.py \
	tests/server/files/test_verdict.py tests/server/models/test_h2ssim.py tests/server/notify/test_routing.py \
	tests/server/web/test_openapi.py tests/system/test_dependencies.py

quick: setup
	$(BIN)/ruff check .
	$(BIN)/pytest -q -n 2 --dist worksteal $(QUICK) $(ARGS)

# Slow, so not part of CI. The script uses mutmut's inner parts, hence the exact version.
mutants: setup
	$(BIN)/pip install --quiet mutmut==3.10.0
	$(BIN)/python scripts/mutants $(ARGS)

# Builds and runs both images with no Docker engine. Slow, and needs root, buildah and mmdebstrap: not part of CI.
containers:
	$(PYTHON) scripts/check-containers

# Makes the pictures in docs/images again. Needs Chromium.
screenshots: setup
	$(BIN)/python scripts/screenshots $(ARGS)

# The generated pages under docs/reference.
docs: setup
	$(BIN)/python -m scripts.reference

# Needs uv.
lock:
	$(LOCK) pyproject.toml --extra opcua --group dev -o requirements.lock
	$(LOCK) pyproject.toml --constraint requirements.lock -o requirements-server.lock
	$(LOCK) edge/pyproject.toml --constraint requirements.lock -o requirements-edge.lock
	$(LOCK) --group opcua --constraint requirements.lock -o requirements-opcua.lock
