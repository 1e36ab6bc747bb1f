PYTHON ?= python3
PORT ?= 9092
BIN := .venv/bin
LOWEST := .venv/lowest

.PHONY: demo test quick lint lowest bytecode manifests broker bench system-packages

demo: .venv/.runtime
	@$(BIN)/streamcp demo $(ARGS)

# Many tests start Python. With no bytecode kept, each start would take three times as long.
test quick lowest bytecode: export PYTHONDONTWRITEBYTECODE :=

# The kernels are compiled first, or each test process would compile its own. Tests on real parts
# wait for half of their time, so it takes four processes to fill two cores.
test:
	@$(MAKE) --no-print-directory -j2 .venv/.test system-packages
	$(BIN)/python -m tests.support.prepare
	$(BIN)/pytest -n 4 --dist loadfile --no-loadscope-reorder $(ARGS)

# The tests that need no Java, Prometheus or browser.
quick: .venv/.test
	@tests/support/system-packages systemd-analyze openssl
	$(BIN)/python -m tests.support.prepare
	$(BIN)/pytest -n 2 --dist loadfile -m "not real_parts" $(ARGS)

# Saves each test process of a first run from compiling the same modules. The run reports errors.
bytecode: .venv/.test
	@$(BIN)/pytest --collect-only >/dev/null || true

lint: .venv/.test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# A worker and every import, with each dependency at its lowest declared version.
lowest: export NUMBA_CACHE_DIR := $(abspath $(LOWEST))/kernels
lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest -p no:cacheprovider tests/test_imports.py tests/config/test_file.py \
		tests/monitoring/test_server.py tests/kafka/test_large_batches.py \
		tests/kafka/test_state.py::test_reloading_keeps_exactly_once_and_a_bad_file_keeps_the_old_rules

manifests: .venv/.test
	$(BIN)/python -m tests.deploy.admission

broker:
	@$(PYTHON) -m tests.support.broker --port $(PORT)

bench: system-packages .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

system-packages:
	@tests/support/system-packages javac mvn prometheus prometheus-alertmanager \
		prometheus-node-exporter chromium-headless-shell systemd-analyze openssl
	@$(PYTHON) -m tests.support.broker --install

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "streamcp needs Python 3.11 or later: make PYTHON=python3.12 ..."; exit 1; }
	@$(PYTHON) -m venv .venv || \
		{ echo "Install the venv module: sudo apt-get install python3-venv"; exit 1; }

.venv/.runtime: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing streamcp into .venv ..."
	@$(BIN)/pip install --quiet --no-compile -c constraints.txt -e .
	@touch $@

.venv/.test: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile -c constraints.txt -e '.[test]'
	@touch $@ .venv/.runtime

$(LOWEST)/.installed: pyproject.toml | $(BIN)/pip
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) tests/support/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet --no-compile -c $(LOWEST)/constraints.txt \
		-e '.[avro,msk,otlp,parquet,plot,protobuf]' pytest pytest-timeout
	@touch $@

.venv/.bench: .venv/.test
	@tests/support/system-packages c++ /usr/include/lapacke.h
	$(BIN)/pip install --quiet -c constraints.txt -e '.[bench]'
	@touch $@
