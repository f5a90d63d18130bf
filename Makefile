PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check
SYSTEM_PACKAGES := mosquitto mosquitto-clients influxdb jackd2 libportaudio2 chromium
DEPLOY_PACKAGES := docker-compose shellcheck systemd

.PHONY: demo install test lint lint-deploy deploy-trial bench asyncapi system-packages

demo: install
	$(BIN)/sodarcal demo --out out/demo

install: .venv/installed

test: lint lint-deploy system-packages
	$(BIN)/pytest -n 2 --dist loadfile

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

bench: .venv/installed-dev
	@set -e; for script in benchmarks/[a-z]*.py; do $(BIN)/python -m benchmarks.$$(basename $$script .py); done

asyncapi: install
	$(BIN)/sodarcal asyncapi > .venv/asyncapi.json
	mv .venv/asyncapi.json docs/

system-packages:
	@sh .ci/system-packages $(SYSTEM_PACKAGES)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(PIP) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(PIP) --editable '.[dev]'
	@touch $@ .venv/installed

.venv/deploy/installed: deploy/requirements.txt
	$(PYTHON) -m venv .venv/deploy
	.venv/deploy/bin/pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@
