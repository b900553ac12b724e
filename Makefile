WINDOWS := $(filter Windows_NT,$(OS))
PYTHON ?= $(if $(WINDOWS),python,python3)
VENV ?= .venv
BIN := $(abspath $(VENV))/$(if $(WINDOWS),Scripts,bin)
LINKED := $(CURDIR)/build/linked
LAYERS := flows analysis models sources storage kernels
# The tests start many processes, which should not each compile the sources again.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 2 --dist loadscope --no-loadscope-reorder

.PHONY: install demo test test-slow test-oldest test-containers lint bench

# Editors and type checkers cannot follow an editable install that renames its folders. So the
# layers are linked into the package's shape, and that goes on the environment's path.
install: $(VENV)/.installed
ifndef WINDOWS
	@mkdir -p $(LINKED)/macrovol
	@ln -sf $(addprefix $(CURDIR)/,$(filter-out %__pycache__,$(wildcard app/*)) $(LAYERS)) $(LINKED)/macrovol
	@find -L $(LINKED)/macrovol -maxdepth 1 -type l -exec rm {} +
	@echo $(LINKED) > "$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')/macrovol-linked.pth"
endif

# pip would compile bytecode on one core, for the libraries' own tests too. Some libraries ship
# files for other versions of Python, which do not compile and are never imported.
$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "macrovol needs Python 3.11 or later: make PYTHON=/path/to/python")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]' $(PINS)
	$(BIN)/python -m compileall -qq -j 0 -x 'site-packages/.*/tests/' $(VENV)/lib || true
	touch $@

demo: install
	$(BIN)/macrovol demo

test: install
	$(PYTEST) $(if $(SLOW),,-m "not slow")

test-slow: install
	$(PYTEST) -m slow

# The same tests, with every dependency at its lower bound.
test-oldest:
	mkdir -p build && $(PYTHON) tests/support/oldest.py > build/oldest.txt
	$(MAKE) test VENV=build/oldest PINS="--constraint build/oldest.txt"

# Small errors in the samplers, each of which a test must catch. ONLY=hcsv picks them by name.
.PHONY: mutants
mutants: install
	PYTHONPATH=tests $(BIN)/python -m mutants $(ONLY)

test-containers: install
	$(BIN)/python -m pip install --quiet 'podman-compose>=1.6'
	PATH="$(BIN):$$PATH" tests/containers/run.sh

# The folder docs would otherwise count as the finished target.
.PHONY: docs
docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: install
	$(BIN)/python benchmarks/samplers.py $(if $(DATA),--data $(DATA))
