# Every target makes its own environment first: see scripts/setup. ARGS goes to the target's command.
RUN := scripts/env
PIN := uv pip compile --quiet --no-annotate --python-version 3.10 --custom-compile-command "make pins"

export OPENBLAS_NUM_THREADS := 1
export OMP_NUM_THREADS := 1
# The pytest plugins of a sourced ROS fit only the pytest that came with it.
export PYTEST_DISABLE_PLUGIN_AUTOLOAD := 1

.PHONY: demo setup test quick lint test-oldest test-kilted bench papers pins clean

demo:
	@$(RUN) doa-tracking demo $(ARGS)
	@$(MAKE) --no-print-directory setup

setup:
	@activate=$$(scripts/setup) && echo "To use doa-tracking in this shell: source $${activate#$(CURDIR)/}"

test: lint
	$(RUN) scripts/test $(ARGS)

quick:
	$(RUN) ruff check .
	$(RUN) scripts/test-quick $(ARGS)

lint:
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) scripts/check-types

test-oldest:
	scripts/test-oldest $(ARGS)

test-kilted:
	WHEELS=kilted $(RUN) python -m pytest $(or $(ARGS),test/ros)

bench:
	@$(RUN) python -m benchmarks $(ARGS)

papers:
	@$(RUN) python -m benchmarks.papers $(ARGS)

pins:
	$(PIN) --upgrade --universal requirements/project.in requirements/ros.in -o requirements/pinned.txt
	$(PIN) --upgrade --universal requirements/project.in requirements/kilted.in -o requirements/kilted.txt
	$(PIN) --upgrade requirements/oldest.in -o requirements/oldest.txt

clean:
	rm -rf .venv .venv-* .mypy_cache .pytest_cache .ruff_cache .hypothesis
