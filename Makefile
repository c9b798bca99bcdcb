PYTHON ?= python3
BIN := .venv/bin
# The install leaves bytecode to the first import. Without it, each test process would compile its libraries.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo docs test mypy pytest

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile -c constraints.txt -e ".[dev,docs,cluster,minari,onnx,pettingzoo]"
	touch $@

demo: install
	$(BIN)/rrm train Deadline --steps 500000 --with validation_episodes=16 --out runs/demo-deadline \
		$(if $(wildcard runs/demo-deadline/agent.json),--resume)
	$(BIN)/rrm bench Deadline -p runs/demo-deadline -p slack -p gradient -p mlwdf -p max-weight -p pf -p random --no-bound

# Any warning, such as a broken link, is an error.
docs: install
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(MAKE) --no-print-directory -j2 pytest mypy docs

mypy: install
	$(BIN)/mypy

pytest: install
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder
