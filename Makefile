# make                    run the workflow on all cores (ARGS="..." adds Snakemake options)
# make test               run the tests (ARGS="..." adds pytest options)
# make test-all           the same, with the slow ones
# make test-oldest        run tests on the oldest versions that pyproject.toml allows (ARGS="..." names others)
# make lint               check style, types, imports, the Snakefile and the manual's links
# make bench              measure speed against HCIPy and JAX, at the paper's size and at an instrument's
# make bench-scaling      measure time and memory against the length of the sequence
# make bench-instrument   measure the calibration and the diagnosis on HCIPy's frames
# make bench-unexplained  measure the error bars on frames that hold what the model lacks
# make compare            compare false flux with that of PCA and TRAP
# make docs               write the reference of keys again, and build the manual into site/
#
# Each builds .venv first if it is missing or out of date. PYTHON=... picks the interpreter for that.

# Paths stay relative, because make cannot quote a folder with spaces.
PY := .venv/bin/python
WORKFLOW := Snakefile workflow examples/own_rule/Snakefile

.PHONY: all venv test test-all test-oldest lint bench bench-scaling bench-instrument bench-unexplained compare docs

all: venv
	$(PY) -m snakemake --logger millispeckle --cores all $(ARGS)

venv:
	@PYTHON="$(PYTHON)" sh envs/build-venv.sh
# pip compiles no editable package, and where Python may not write bytecode, every job would do it again.
	@$(PY) -c "import compileall; compileall.compile_dir('src', quiet=2)"

test: venv
	$(PY) -m pytest --numprocesses auto --dist worksteal -m "not slow" $(ARGS)

test-all: venv
	$(PY) -m pytest --numprocesses auto --dist worksteal $(ARGS)

# These reach every dependency: all the file formats, a fit, the figures and a whole run of the workflow.
OLDEST_TESTS := tests/files tests/wavefronts tests/inspection tests/config tests/compatibility tests/api \
	$(addprefix tests/frames/test_,axes.py clocks.py files.py left_out.py observatories.py tutorial.py)

test-oldest: venv
	$(PY) -m venv --clear .venv-oldest
	$(PY) envs/oldest.py > .venv-oldest/constraints.txt
	.venv-oldest/bin/python -m pip install --quiet --constraint .venv-oldest/constraints.txt \
		--editable ".[aot,asdf,xrif]" hcipy hypothesis pytest
	.venv-oldest/bin/python -m pytest $(or $(ARGS),$(OLDEST_TESTS))

lint: venv
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy
	.venv/bin/lint-imports --no-cache --no-logo
	PATH="$$PWD/.venv/bin:$$PATH" snakefmt --check $(WORKFLOW)
	$(PY) -m snakemake --lint
	$(PY) -m mkdocs build

# JAX stays out of .venv and the lock. Everything else is at the lock's versions.
bench: venv
	$(PY) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --constraint envs/requirements.lock --editable ".[bench]"
	.venv-bench/bin/python -m benchmarks.speed $(ARGS)
	.venv-bench/bin/python -m benchmarks.large

bench-scaling: venv
	$(PY) -m benchmarks.scaling $(ARGS)

bench-instrument: venv
	OMP_NUM_THREADS=1 $(PY) -m benchmarks.instrument.mistakes
	$(PY) -m benchmarks.instrument.reach
	OMP_NUM_THREADS=1 $(PY) -m benchmarks.instrument.symmetry
	OMP_NUM_THREADS=1 $(PY) -m benchmarks.instrument.probes
	OMP_NUM_THREADS=1 $(PY) -m benchmarks.instrument.survey
	$(PY) -m benchmarks.instrument.coverage $(ARGS)

bench-unexplained: venv
	$(PY) -m benchmarks.unexplained $(ARGS)

# VIP, TRAP and their many dependencies stay out of .venv and the lock.
compare: venv
	$(PY) -m venv .venv-compare
	.venv-compare/bin/python -m pip install --quiet --editable ".[compare]"
	.venv-compare/bin/python -m benchmarks.comparison $(ARGS)

docs: venv
	$(PY) -m millispeckle.config.reference docs/reference/config.md
	$(PY) -m mkdocs build
