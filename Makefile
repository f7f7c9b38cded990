PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST

.PHONY: setup demo test lint bench

setup: $(READY)

$(READY): setup.py requirements.txt constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[ros,sim,test]"
	touch $@

demo: $(READY)
	$(BIN)/probf demo --out out/demo

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest

bench: $(READY)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[bench]"
	$(BIN)/python benchmarks/tick.py
	$(BIN)/python benchmarks/first_start.py
