PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock --editable

.PHONY: setup demo test test-docs lint docs pictures bench lock

setup: $(VENV)/.complete

demo: $(VENV)/.basic
	$(BIN)/roofwright demo

# The geometry is compiled first, so that the test processes do not each compile it.
# Three processes keep two cores busy, since the tests of servers and browsers spend time waiting.
# Files go in their own order: sorted by their number of tests, the slowest would come last and run alone.
test: setup
	$(BIN)/python -c "from roofwright.engine.kernels import load_kernels; load_kernels()"
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder -m "not slow_docs"

test-docs: setup
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow_docs tests/pipelines/test_ui.py tests/docs

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env -c docs . site
	@echo "Open site/index.html"

# make pictures DATA=folder [PICTURES="flags viewer"]
pictures: setup
	$(BIN)/python -m benchmarks.pictures "$(or $(DATA),$(error Name the data folder: make pictures DATA=folder))" $(PICTURES)

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# make bench DATA=folder [ROOFER=binary] [SECTIONS="fit speed"] [METHOD=planes]
bench: setup
	$(BIN)/python -m benchmarks.city "$(or $(DATA),$(error Name the data folder: make bench DATA=folder))" \
		$(if $(ROOFER),--roofer "$(ROOFER)") $(if $(SECTIONS),--sections $(SECTIONS)) $(if $(METHOD),--method $(METHOD))

# Needs uv. One file serves every platform and Python version. Each build of PyTorch brings its own GPU libraries.
lock:
	uv pip compile --quiet --universal --all-extras --python-version 3.11 --no-annotate \
		--custom-compile-command "make lock" --output-file requirements.lock pyproject.toml
	grep -Ev '^(cuda-|nvidia-|triton)' requirements.lock > requirements.tmp && mv requirements.tmp requirements.lock

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Roofwright needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.basic: pyproject.toml requirements.lock | $(BIN)/python
	@echo "Installing Roofwright into $(VENV). This takes a few minutes, once."
	$(INSTALL) .
	@touch $@

$(VENV)/.docs: $(VENV)/.basic
	$(INSTALL) ".[docs]"
	@touch $@

$(VENV)/.complete: $(VENV)/.basic
	$(INSTALL) ".[dev,docs,learn,postgres,remote]"
	$(INSTALL) ".[simulate]" && sh .ci/open3d-libraries $(BIN)/python \
		|| echo "Open3D is not ready. Everything but simulation works without it."
	@touch $@
