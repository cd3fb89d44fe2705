# Each target installs what it needs into .venv.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test sweep lint docs bench

demo: .venv/.plot
	$(BIN)/python examples/demo.py

test: .venv/.dev
	$(PYTEST) -m "not sweep"

sweep: .venv/.dev
	$(PYTEST) -m sweep

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

bench: .venv/.peers
	$(BIN)/python examples/benchmarks/compare.py
	$(BIN)/python examples/benchmarks/programs.py
	$(BIN)/python examples/benchmarks/costs.py
	$(BIN)/python examples/benchmarks/finding.py

# These two use $(PYTHON) as it is, since a GPU machine has its own builds of the frameworks.
.PHONY: gpu wheels
gpu:
	$(PYTHON) -B -m tests.gpu.run $(ARGS)

wheels:
	rm -rf .wheels
	$(PYTHON) -m pip download --quiet --no-deps --only-binary=:all: --platform any \
		--dest .wheels --requirement tests/gpu/wheels.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.plot .venv/.dev: .venv/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	touch $@

# stlcgpp and stljax would otherwise replace the pinned torch and JAX.
.venv/.peers: .venv/.dev
	$(INSTALL) sentil==0.3.1 graphviz stlpy==0.3.0 psy-taliro==3.2.0
	$(INSTALL) --no-deps stlcgpp==0.0.2 stljax==1.1.3
	touch $@
