#!/bin/sh
# Install, and run the tests. Arguments go to pytest: -m "not spark" leaves out those that need a JVM.
# Spark plans small jobs on one core, so two processes share the files. Ordered by their number of tests, the few long
# ones would come last. -n 0 keeps all in one.
set -eu
cd "$(dirname "$0")/.."
scripts/install.sh
exec .venv/bin/python -m pytest -n 2 --dist loadscope --no-loadscope-reorder "$@"
