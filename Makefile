PYTHON ?= python3
BIN := .venv/bin
# The install leaves bytecode to the first import. Without it, each test process would compile its libraries.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test mypy pytest

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile -c constraints.txt -e ".[dev,cluster,minari]"
	touch $@

demo: install
	$(BIN)/rrm train Deadline --steps 500000 --with validation_episodes=16 --out runs/demo-deadline \
		$(if $(wildcard runs/demo-deadline/agent.json),--resume)
	$(BIN)/rrm bench Deadline -p runs/demo-deadline -p slack -p gradient -p mlwdf -p max-weight -p pf -p random --no-bound

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(MAKE) --no-print-directory -j2 mypy pytest

mypy: install
	$(BIN)/mypy

pytest: install
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder
