PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
KERNEL := $(shell find difflmi/solvers/_kernel/src -type f)
SANITIZED := build/sanitized

.PHONY: demo test lint sanitize bench docs serve pictures

demo: $(VENV)/has-plot $(VENV)/kernel
	$(BIN)/python examples/harmonic_lqr.py

test: $(VENV)/has-test $(VENV)/kernel
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadgroup

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(KERNEL)
	$(BIN)/mypy

# The kernel's tests under the address and undefined-behaviour sanitizers. It needs GCC and CMake.
# Python itself is not instrumented, so it preloads the runtimes, and what it leaks is not reported.
sanitize: $(VENV)/has-test
	cmake -S . -B $(SANITIZED) -DPython_EXECUTABLE=$(abspath $(BIN)/python) \
		-DDIFFLMI_SANITIZE=ON -DDIFFLMI_STRICT=ON
	cmake --build $(SANITIZED) --parallel 3
	DIFFLMI_KERNEL_FOLDER=$(abspath $(SANITIZED)) ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		$(BIN)/python -m pytest --capture=sys -n 2 tests/solvers/test_engines.py tests/solvers/test_lanes.py

bench: $(VENV)/has-bench $(VENV)/kernel
	$(BIN)/python -m benchmarks

docs: $(VENV)/has-docs
	$(BIN)/python -m docs._site.build

serve: docs
	$(BIN)/python -m http.server --bind 127.0.0.1 --directory build/manual/site

pictures: $(VENV)/has-test $(VENV)/kernel
	$(BIN)/python -m docs._site.pictures $(NAMES)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# difflmi itself, apart from its dependencies, so that another extra does not build the kernel again.
$(VENV)/kernel: pyproject.toml CMakeLists.txt $(KERNEL) | $(BIN)/python
	@echo "Building the kernel, which takes a minute or two."
	$(INSTALL) --no-deps --editable .
	@touch $@

# The dependencies, with those of an extra in pyproject.toml, or of several as in has-lint+test.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	@$(BIN)/python .ci/requirements.py $(subst +, ,$*) > $@.txt
	$(INSTALL) --requirement $@.txt
	@touch $@ $(addprefix $(VENV)/has-,$(subst +, ,$*))
