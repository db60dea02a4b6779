# Each target first sets up what it needs, in a virtual environment inside the checkout.
# A sourced ROS 2 distribution is used where there is one, and ROS wheels otherwise.

PYTHON ?= python3
ARGS ?=
JOBS ?= 2

VENV := .venv$(if $(ROS_DISTRO),-$(ROS_DISTRO))
# The mark tells the ROS wheels that their library path is set, which is untrue of another
# environment's. ROS finds the package's launch files and executables through the prefix path.
RUN := env -u _ROS_WHEELS_BOOTSTRAP_COMPLETE PATH="$(CURDIR)/$(VENV)/bin:$$PATH" \
	AMENT_PREFIX_PATH="$(CURDIR)/$(VENV)$${AMENT_PREFIX_PATH:+:$$AMENT_PREFIX_PATH}" \
	$(VENV)/bin/python
PACKAGING := setup.py pyproject.toml requirements/base.txt CMakeLists.txt package.xml \
	$(wildcard cmake/* config/* interfaces/*.txt interfaces/*/*/* launch/*.py msg/*.msg)
# The messages are generated into the checkout, so it is installed for one ROS at a time.
INSTALLED := build/installed$(VENV)

JAZZY := build/jazzy
ACADOS := build/acados
IN_JAZZY := env -u _ROS_WHEELS_BOOTSTRAP_COMPLETE -u LD_LIBRARY_PATH -u PYTHONPATH \
	-u CMAKE_PREFIX_PATH ROS_DISTRO=jazzy AMENT_PREFIX_PATH="$(CURDIR)/$(JAZZY)/venv" \
	PATH="$(CURDIR)/$(JAZZY)/venv/bin:$$PATH"
SOURCES := CMakeLists.txt LICENSE package.xml pyproject.toml setup.py \
	cmake config examples interfaces launch msg rampc_ros requirements test
# What depends on the release of ROS, or most on that of a library.
JAZZY_TESTS ?= test/signals test/compatibility test/examples/test_differential_drive.py \
	$(foreach name,follow_path goals lifecycle parameters shared_topics,test/nodes/test_$(name).py) \
	-k 'not (two_namespaces or without_a_compiler)'

.PHONY: demo install test-requirements test test-jazzy lint format bench reproduce animation clean

demo: $(INSTALLED)
	@mkdir -p out
	@$(RUN) -m rampc_ros run paper --report out/demo.html $(ARGS)
	@$(RUN) -m rampc_ros simulate jackal --report out/jackal.html

install: $(INSTALLED)

test-requirements: $(addprefix $(VENV)/extra-,test dask mujoco bench)

# A sourced ROS brings pytest plugins that fail to load under a current pytest.
test: test-requirements
	@PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(RUN) -m pytest -p xdist -n $(JOBS) --dist loadfile $(ARGS)

# The nodes on ROS 2 Jazzy, with each library at the lowest version that requirements/ allows.
# The messages differ between releases of ROS, so this runs in a copy of the checkout.
# Those libraries have wheels for Python 3.10 to 3.12.
test-jazzy: $(JAZZY)/ready
	@cd $(JAZZY)/source && PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 RAMPC_REQUIRE_ROS=1 $(IN_JAZZY) \
		python -m pytest -p xdist -n $(JOBS) --dist loadfile $(JAZZY_TESTS) $(ARGS)

lint: $(VENV)/extra-lint
	@$(RUN) -m ruff check
	@$(RUN) -m ruff format --check
	@$(RUN) -m mypy $(wildcard rampc_ros benchmarks reproduce) setup.py

format: $(VENV)/extra-lint
	@$(RUN) -m ruff format

bench: $(VENV)/extra-bench $(ACADOS)/ready
	@$(RUN) -m benchmarks --acados $(ACADOS) $(ARGS)

reproduce: $(VENV)/extra-bench
	@$(RUN) -m reproduce $(ARGS)

animation: $(VENV)/extra-bench
	@$(RUN) docs/animate.py docs/jackal.gif
	@$(RUN) docs/draw_tube.py docs/tube.png

clean:
	rm -rf .venv .venv-* build dist out *.egg-info rampc_ros/msg rampc_ros/*.so

$(VENV)/ready:
	$(PYTHON) -m venv $(if $(ROS_DISTRO),--system-site-packages) $(VENV)
	@touch $@

$(INSTALLED): $(VENV)/ready $(PACKAGING)
	@echo "Installing into $(VENV). The first time, this takes a few minutes."
	@rm -f build/installed*
	@$(RUN) -m pip install --quiet --disable-pip-version-check --editable ".[ros]"
	@mkdir -p build && touch $@

$(VENV)/extra-%: requirements/%.txt $(INSTALLED)
	@echo "Installing $< into $(VENV)."
	@$(RUN) -m pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@

# Where acados cannot be installed, the benchmarks say that they skip it.
$(ACADOS)/ready: requirements/acados.txt | $(VENV)/ready
	-@$(RUN) -m pip install --quiet --no-deps --target $(ACADOS) --requirement $< \
		&& rm -rf $(ACADOS)/casadi && touch $@

$(JAZZY)/ready: $(filter-out rampc_ros/msg/% %.so,$(shell \
		find $(SOURCES) -name __pycache__ -prune -o -type f -print))
	@echo "Installing ROS 2 Jazzy and the oldest libraries into $(JAZZY)."
	@rm -rf $(JAZZY) && mkdir -p $(JAZZY)/source
	@tar -c --exclude=rampc_ros/msg --exclude='*.so' $(SOURCES) | tar -x -C $(JAZZY)/source
	@$(PYTHON) -m venv $(JAZZY)/venv
	@$(IN_JAZZY) pip install --quiet --disable-pip-version-check uv
	@$(IN_JAZZY) uv pip install --quiet --python $(JAZZY)/venv --resolution lowest-direct \
		$(foreach name,base test jazzy,--requirement requirements/$(name).txt)
	@$(IN_JAZZY) uv pip install --quiet --python $(JAZZY)/venv --no-deps --no-build-isolation \
		--editable $(JAZZY)/source
	@touch $@
