# make run            both nodes over DDS, a summary and a plot; ARGS="cartpole" picks the example
# make test           lint and the tests
# make test-c         the C under sanitizers and without Python, and the exported controllers
# make test-install   every way of installing, each in a fresh environment
# make test-arm       exported controllers on emulated Arm processors
# Each target first sets up what it needs, in .venv.

PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

# .venv has a ROS of its own, which must not be mixed with one that this shell has sourced.
space := $() $()
without_ros = $(subst $(space),:,$(filter-out /opt/ros/%,$(subst :,$(space),$1)))
$(foreach name,AMENT_PREFIX_PATH LD_LIBRARY_PATH PATH PYTHONPATH, \
  $(if $(findstring /opt/ros/,$($(name))),$(eval export $(name) := $(call without_ros,$($(name))))))

# Container images often set this. Each Python process would then compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

sysconfig = $(shell $(BIN)/python -c "import sysconfig; print(sysconfig.get_$1)")
KERNEL_FILES := $(wildcard $(foreach part,include src period python,kernel/$(part)/*.[ch])) \
  tools/kernel_flags.txt
KERNEL = superadmm_mpc/_kernel$(call sysconfig,config_var('EXT_SUFFIX'))
COMPILE = $(CC) -shared -fPIC $(shell grep '^-' tools/kernel_flags.txt) -Ikernel/include \
  -isystem "$(call sysconfig,path('include'))" $(filter %.c,$(KERNEL_FILES)) -lm

SANITIZED_TESTS := $(wildcard test/solvers/test_riccati*.py test/control/test_compiled_period.py)
JOBS ?= $(shell nproc)

.PHONY: run setup test checks lint pytest test-messages c-library c-warnings c-sanitizers
.PHONY: test-c test-export test-install test-arm clean

run: $(VENV)/kernel.stamp
	$(BIN)/superadmm-mpc demo $(ARGS)

setup: $(VENV)/dev.stamp $(VENV)/kernel.stamp

test: checks pytest

# Side by side, the longest first.
checks: setup
	@$(MAKE) --jobs=$(JOBS) --output-sync --no-print-directory \
	  test-messages lint c-warnings

test-c: setup
	@$(MAKE) --jobs=$(JOBS) --output-sync --no-print-directory c-sanitizers test-export c-library

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/clang-format --dry-run --Werror $(wildcard kernel/*/*.[ch])

pytest: setup
	$(BIN)/python -m pytest -n $(JOBS) --maxprocesses 8 --dist worksteal \
	  $(or $(ARGS),--ignore test/export)

test-export: setup
	$(BIN)/python -m pytest test/export

# A test that needs these would build them too, while the others wait for it.
test-messages: setup
	$(BIN)/python test/support/generated_interfaces.py

# The kernel with no Python in it, and its own test.
c-library: $(VENV)/dev.stamp
	$(BIN)/cmake -S kernel -B build/c-library --log-level=WARNING
	$(BIN)/cmake --build build/c-library
	$(BIN)/ctest --test-dir build/c-library --output-on-failure --no-tests=error

c-warnings: setup
	mkdir -p build
	$(COMPILE) -Wall -Wextra -Werror -o build/warnings.so

# The kernel's tests, on a copy of the package that has an instrumented kernel. Optimising that
# would take longer than the tests do.
c-sanitizers: setup
	rm -rf build/sanitized
	mkdir -p build/sanitized
	cp -R superadmm_mpc config package.xml build/sanitized
	$(COMPILE) -O0 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all \
	  -o build/sanitized/$(KERNEL)
	cd build/sanitized && ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \
	  LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	  "$(abspath $(BIN))/python" -m pytest --capture=sys -q $(SANITIZED_TESTS:%=../../%)

# A process for each route, since its tests share their builds.
test-install: setup
	@tools/system_packages.sh $(PYTHON) git
	$(BIN)/python -m pytest -m install -n 3 --dist loadfile test/install $(ARGS)

# A process for each processor, since its tests share their builds.
test-arm: setup
	@tools/system_packages.sh $(PYTHON) gcc-aarch64-linux-gnu:aarch64-linux-gnu-gcc \
	  libc6-dev-arm64-cross:/usr/aarch64-linux-gnu/lib/libc.a qemu-user:qemu-aarch64 \
	  gcc-arm-none-eabi:arm-none-eabi-gcc qemu-system-arm \
	  libnewlib-arm-none-eabi:/usr/lib/arm-none-eabi/newlib/libm.a
	$(BIN)/python -m pytest -m arm -n 2 --dist loadgroup test/export $(ARGS)

clean:
	rm -rf $(VENV) build dist *.egg-info superadmm_mpc/*.so superadmm_mpc/msg

$(VENV)/package.stamp: pyproject.toml requirements.txt setup.py package.xml CMakeLists.txt \
    tools/build_backend.py $(wildcard msg/*.msg launch/*.py)
	@tools/system_packages.sh $(PYTHON)
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@echo "Installing ROS 2, and building the messages and the kernel: about two minutes."
	$(PIP) --editable ".[ros]"
	@touch $@ $(VENV)/kernel.stamp

# By name, so that pip reads the extra from the installed package and does not build it again.
$(VENV)/dev.stamp: $(VENV)/package.stamp
	$(PIP) "superadmm_mpc[dev]"
	@touch $@

# find looks again, since make read the dates before pip built the kernel.
$(VENV)/kernel.stamp: $(KERNEL_FILES) | $(VENV)/package.stamp
	@test -z "$$(find $(KERNEL_FILES) -newer $@)" || $(COMPILE) -o $(KERNEL)
	@touch $@
