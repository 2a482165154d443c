#!/bin/sh
# Install the project with its test tools into .venv. PYTHON names another interpreter, and
# EXTRAS other extras: EXTRAS=test,spark3 gives Spark 3.5.
set -eu
cd "$(dirname "$0")/.."
python=${PYTHON:-python3}
extras=${EXTRAS:-test}

if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
    echo "opinion-spark needs Python 3.11 or later, and $python is not that. Install it, or name it in PYTHON." >&2
    exit 1
fi
# A stamp of what was installed makes every later call instant.
wanted="$extras $(cksum <pyproject.toml)"
[ "$(cat .venv/installed 2>/dev/null)" = "$wanted" ] && exit 0
if [ ! -x .venv/bin/pip ] && ! "$python" -m venv .venv; then
    echo "Cannot create .venv. On Debian and Ubuntu, install python3-venv." >&2
    exit 1
fi
echo "Installing into .venv. PySpark is a download of about 450 MB." >&2
.venv/bin/pip install --quiet --editable ".[$extras]"
echo "$wanted" >.venv/installed
