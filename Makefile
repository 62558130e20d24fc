# Each target sets up what it needs in .venv.
PYTHON ?= python3
VENV := $(CURDIR)/.venv
BIN := $(VENV)/bin
export PATH := $(BIN):$(PATH)
PIP := @"$(BIN)/python" -m pip install --quiet
RUN := "$(BIN)/python"
export OPENBLAS_NUM_THREADS := 1
export IN_PARALLEL := -n logical --maxprocesses 4 --dist worksteal

.PHONY: demo test sweep lint docs bench pictures sanitize package-check clean
.PHONY: test-kernels test-clang test-arm test-windows

demo: .venv/built
	@echo "Running examples/demo.py"
	@$(RUN) examples/demo.py

test: .venv/built .venv/group-test
	$(RUN) -m pytest $(IN_PARALLEL) $(if $(filter 1,$(LONG)),,-m "not long")

# The quick tests on each set of kernels that this processor has, other than the one it would choose.
test-kernels: .venv/built .venv/group-test
	@set -e; names=$$($(RUN) -c "from quasifit._core import kernels; print(*kernels.available()[1:])"); \
	for name in $$names; do \
	  echo "With the $$name kernels"; \
	  QUASIFIT_SIMD=$$name $(RUN) -m pytest $(IN_PARALLEL) -m "not long"; \
	done

sweep: .venv/built
	$(RUN) tests/sweep.py

lint: .venv/built .venv/group-test .venv/group-lint
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	"$(BIN)/cython-lint" $$(find src -name "*.pyx" -o -name "*.pxd")
	$(RUN) .ci/check_imports.py
	$(RUN) -m mypy

# The manual as a site, in build/docs.
docs: .venv/built .venv/group-docs
	$(RUN) -m sphinx --fail-on-warning --fresh-env --quiet docs build/docs
	@echo "Open build/docs/index.html"

bench: .venv/built .venv/peers
	$(RUN) -m pytest benchmarks --chart docs/images/performance.png

pictures: .venv/built .venv/group-test
	PYTHONPATH=tests $(RUN) benchmarks/profiles.py docs/images/profiles.png
	cd docs/images && MPLBACKEND=agg $(RUN) ../../examples/spectrum.py
	cd docs/images && MPLBACKEND=agg $(RUN) ../../examples/bundle_adjustment.py

# The tests on a build with AddressSanitizer, UBSan and bounds checks. Needs GCC on Linux.
sanitize: .venv/built .venv/group-test
	$(PIP) . --no-deps --no-build-isolation --upgrade --target build/sanitized \
	  -Cbuild-dir=build/sanitize -Csetup-args=-Db_sanitize=address,undefined \
	  -Csetup-args=-Doptimization=1 -Csetup-args=-Ddebug=true
	MESONPY_EDITABLE_SKIP="$(CURDIR)/build/editable" PYTHONPATH="$(CURDIR)/build/sanitized" \
	  LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	  ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
	  UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 \
	  $(RUN) -m pytest --capture=sys $(IN_PARALLEL)

# Other compilers and platforms. These install Debian packages too.
test-clang test-arm test-windows: .venv/built .venv/group-test
	bash .ci/$@

package-check: .venv/group-lint
	bash .ci/package-check $(ROUTES)

clean:
	rm -rf .venv build dist

.venv/ready:
	@echo "Making a Python environment in .venv"
	$(PYTHON) -m venv .venv
	$(PIP) "pip>=25.1"
	@touch $@

.PRECIOUS: .venv/group-%
.venv/group-%: pyproject.toml .venv/ready
	@echo "Installing the $* tools"
	$(PIP) --group $*
	@touch $@

# An editable install, which recompiles what has changed when it is imported.
.venv/built: .venv/group-build
	@echo "Compiling quasifit, which takes a few minutes the first time"
	$(PIP) --no-build-isolation --editable . -Cbuild-dir=build/editable -Csetup-args=-Dwerror=$(if $(CI),true,false)
	@touch $@

.venv/peers: .venv/built .venv/group-test
	$(PIP) --no-build-isolation --editable ".[peers]" -Cbuild-dir=build/editable
	@touch $@
