# Each target installs what it needs into .venv.
PYTHON ?= python3
BIN := .venv/bin
# There is a worker for each core, so a library's own threads would only wait for one another.
ONE_THREAD := OMP_NUM_THREADS=1 TORCHINDUCTOR_COMPILE_THREADS=1
# The sweep compiles hundreds of tiny programs to run each once, and these flags spare two thirds of
# that time. `make test` leaves XLA as a user has it.
QUICK_XLA := --xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true \
	--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1
PYTEST := $(ONE_THREAD) $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check $(PIP_OPTIONS)

.PHONY: demo test sweep browser test-oldest test-newest lint docs package bench

demo: .venv/.plot
	$(BIN)/python examples/demo.py

test: .venv/.dev
	$(PYTEST) -m "not sweep"

sweep: .venv/.dev
	XLA_FLAGS="$(QUICK_XLA)" $(PYTEST) -m sweep

# The sweep opens the HTML report in Chromium, and skips that where there is none.
browser:
	command -v chromium || { apt-get update -qq && apt-get install -qqy --no-install-recommends chromium; }

# These two make environments of their own, and remove them.
test-oldest test-newest: test-%:
	PYTHON=$(PYTHON) .ci/base $*

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

package: .venv/.dev
	.ci/package

bench: .venv/.peers
	$(BIN)/python examples/benchmarks/compare.py
	$(BIN)/python examples/benchmarks/programs.py
	$(BIN)/python examples/benchmarks/costs.py
	$(BIN)/python examples/benchmarks/many_logs.py
	$(BIN)/python examples/benchmarks/finding.py
	$(BIN)/python examples/benchmarks/closed_loop.py
	$(BIN)/python examples/benchmarks/chance.py
	$(BIN)/python examples/benchmarks/learning.py $(ARGS)
	$(BIN)/python examples/benchmarks/seeds.py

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
