PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
LAYERS := flows analysis models sources storage kernels

.PHONY: install demo test lint bench

install: $(VENV)/.installed

# pip would compile bytecode on one core, for the libraries' own tests too.
$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "macrovol needs Python 3.11 or later: make PYTHON=/path/to/python")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	-$(BIN)/python -m compileall -qq -j 0 -x 'site-packages/.*/tests/' $(VENV)/lib
	touch $@

demo: install
	$(BIN)/macrovol demo

# The tests start many processes, which should not each compile the sources again.
test: install
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 2 --dist loadscope --no-loadscope-reorder $(if $(SLOW),,-m "not slow")

# mypy and the import rule need the package as it is installed, so link the layers into that shape.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/linked && mkdir -p build/linked/macrovol
	ln -s $(CURDIR)/app/* $(addprefix $(CURDIR)/,$(LAYERS)) build/linked/macrovol
	cd build/linked && $(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p macrovol
	cd build/linked && $(BIN)/lint-imports --config ../../pyproject.toml --no-cache

bench: install
	$(BIN)/python benchmarks/samplers.py $(if $(DATA),--data $(DATA))
