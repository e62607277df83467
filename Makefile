PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNEL := $(shell find difflmi/solvers/_kernel/src -type f)
SANITIZED := build/sanitized

.PHONY: demo test lint sanitize bench docs

demo: $(VENV)/has-plot
	$(BIN)/python examples/harmonic_lqr.py

test: $(VENV)/has-test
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

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks

docs: $(VENV)/has-plot
	$(BIN)/python docs/build_api.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp per extra in pyproject.toml. Each install builds the kernel, so a stamp can stand for
# several, as in has-lint+test.
comma := ,
$(VENV)/has-%: pyproject.toml CMakeLists.txt $(KERNEL) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$(subst +,$(comma),$*)]"
	touch $@ $(addprefix $(VENV)/has-,$(subst +, ,$*))
