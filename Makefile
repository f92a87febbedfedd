# Every target sets up what it needs in .venv. It needs Python 3.11 or later, and Rust.
PYTHON ?= python3
BIN := .venv/bin
export VIRTUAL_ENV := $(CURDIR)/.venv
export PYO3_PYTHON := $(VIRTUAL_ENV)/bin/python
# The tests start many interpreters, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE
RUST_SOURCES := Cargo.toml Cargo.lock $(shell find src -name '*.rs')
KERNEL := python/simprune/_kernel.abi3.so

.PHONY: demo quick test lint bench error-rates wheel test-wheel test-windows

demo: $(KERNEL)
	$(BIN)/simprune demo

# For the edit loop: the linters, and the Python tests that are not marked slow.
quick: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile --quiet --exitfirst -m "not slow"

test: lint
	cargo test --locked --quiet
	$(BIN)/pytest --numprocesses 2 --dist loadfile --quiet

lint: .venv/group-test $(KERNEL)
	cargo fmt --check
	cargo clippy --locked --all-targets --features python -- -D warnings
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

bench: .venv/group-bench $(KERNEL)
	$(BIN)/python benches/speed.py
	$(BIN)/python benches/scaling.py
	$(BIN)/python benches/keeping.py
	$(BIN)/python benches/choosing.py
	$(BIN)/python benches/pairing.py
	$(BIN)/python benches/spaces.py
	cargo bench --locked

error-rates: $(KERNEL)
	$(BIN)/python benches/error_rates.py
	$(BIN)/python benches/choosing.py errors
	$(BIN)/python benches/pairing.py errors
	$(BIN)/python benches/spaces.py errors false_directions

# Zig links against an old glibc, so that the wheel runs on older systems than this one.
# The wheel is built from the sdist, which proves the sdist complete.
wheel: .venv/group-wheel
	rm -rf dist
	PATH="$(VIRTUAL_ENV)/bin:$$PATH" $(BIN)/maturin build --sdist --release --locked --out dist \
		$(if $(filter Linux,$(shell uname)),--zig --compatibility manylinux2014)

test-wheel: wheel
	$(BIN)/python tests/installs.py

# Under Wine, on Debian. ARGS go to pytest, as in: make test-windows ARGS="tests/cli -x"
test-windows:
	$(PYTHON) tests/windows/under_wine.py --quiet -rfEs $(ARGS)

.venv/made:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	@command -v cargo > /dev/null || { echo "Rust is needed to build the kernel: install it with rustup"; exit 1; }
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet 'pip>=25.1' 'maturin>=1.9.4,<2'
	touch $@

.venv/group-%: .venv/made pyproject.toml
	$(BIN)/pip install --quiet --group $*
	touch $@

$(KERNEL): .venv/made pyproject.toml $(RUST_SOURCES)
	$(BIN)/maturin develop --release --locked
	touch $@
