PYTHON ?= python3
BIN := .venv/bin
INSTALL := pip install --quiet --disable-pip-version-check
# tests/conftest.py makes and orders the groups. One worker takes the `processes` tests, which
# mostly wait, so three workers share two cores well.
GROUPED := --dist loadgroup --no-loadscope-reorder
PYTEST := pytest -n 3 $(GROUPED)
# The matrices are small, so more threads only compete with the other workers.
export OPENBLAS_NUM_THREADS := 1
SYSTEM_PACKAGES := mosquitto mosquitto-clients influxdb jackd2 libportaudio2 chromium gcc libc6-dev
DEPLOY_PACKAGES := docker-compose shellcheck systemd

.PHONY: demo install test test-fast test-live test-oldest lint lint-deploy deploy-trial bench asyncapi bytecode system-packages

demo: install bytecode
	$(BIN)/sodarcal demo --out out/demo

install: .venv/installed

test: lint lint-deploy system-packages bytecode
	$(BIN)/$(PYTEST)

# For use while editing: no type check, live tests or slow tests.
test-fast: .venv/installed-dev bytecode
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pytest -n 2 $(GROUPED) --ignore tests/live -m "not slow and not processes"

# Only the tests with real servers and processes.
test-live: .venv/installed-dev system-packages bytecode
	$(BIN)/pytest -n 2 $(GROUPED) tests/live

# The tests again, on the oldest version of each dependency that pyproject.toml allows.
test-oldest: system-packages
	$(PYTHON) -m venv --clear .venv/oldest
	sed -n '/^dependencies/,/^]/s/.*"\(.*\)>=\([^,"]*\).*/\1==\2/p' pyproject.toml >.venv/oldest/pins
	.venv/oldest/bin/$(INSTALL) --constraint .venv/oldest/pins --editable '.[dev]'
	.venv/oldest/bin/$(PYTEST)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lint-deploy: .venv/deploy/installed
	@sh .ci/system-packages $(DEPLOY_PACKAGES)
	deploy/lint

deploy-trial: .venv/deploy/installed
	@sh .ci/system-packages debootstrap openssl procps systemd-container
	deploy/trial/run

bench: $(patsubst benchmarks/%.py,bench-%,$(sort $(wildcard benchmarks/[a-z]*.py)))

bench-by_hand bench-honesty bench-level bench-runs bench-schedules: .venv/installed-bench
bench-scintec: .venv/peer/installed
bench-%: .venv/installed-dev system-packages
	$(BIN)/python -m benchmarks.$*

asyncapi: install
	$(BIN)/sodarcal asyncapi > .venv/asyncapi.json
	mv .venv/asyncapi.json docs/

# Where PYTHONDONTWRITEBYTECODE is set, every process would otherwise compile the source again.
bytecode: | $(BIN)/pip
	@$(BIN)/python -m compileall -q shared services

system-packages:
	@sh .ci/system-packages $(SYSTEM_PACKAGES)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/installed

.venv/installed-bench: pyproject.toml | $(BIN)/pip
	$(BIN)/$(INSTALL) --editable '.[bench]'
	@touch $@

.venv/deploy/installed: deploy/requirements.txt
	$(PYTHON) -m venv .venv/deploy
	.venv/deploy/bin/$(INSTALL) --requirement $<
	@touch $@

# The reader that ours is measured against.
.venv/peer/installed:
	$(PYTHON) -m venv .venv/peer
	.venv/peer/bin/$(INSTALL) act-atmos
	@touch $@
