PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
PEERS := .venv-peers/.installed

.PHONY: figures lab test test-browser lint notebooks bench limits pins

figures: $(READY)  ## regenerate figures/
	$(BIN)/kvwave figures

lab: $(READY)  ## open the notebooks
	$(BIN)/jupyter lab notebooks

test: lint  ## lint, the tests, and every notebook against its stored outputs
	$(BIN)/pytest --nbval --nbval-current-env tests notebooks

test-browser: $(READY)  ## the explorer in real JupyterLab; needs Chromium
	$(BIN)/pytest -m browser

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

NOTEBOOKS ?= notebooks/*.ipynb
notebooks: $(READY)  ## refresh the outputs stored in the notebooks
	$(BIN)/jupyter nbconvert --execute --inplace --to notebook \
	    --ExecutePreprocessor.record_timing=False $(NOTEBOOKS)

bench: $(READY) $(PEERS)  ## speed beside the peers; needs a C compiler
	$(BIN)/python benchmarks/run.py .venv-peers/bin/python

limits: $(READY)  ## rounding, and the reach and speed of the exact tools
	$(BIN)/python benchmarks/limits.py

pins: $(READY)  ## move constraints.txt to the newest versions
	$(BIN)/pip install uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
	    --upgrade --no-header --no-annotate --quiet -o constraints.txt

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e '.[lab,dask,test]'
	touch $@

$(PEERS): benchmarks/peers.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet -r benchmarks/peers.txt
	touch $@
