#!/bin/sh
# The checks that take too long for every change: clusters, table formats, S3A, other Sparks, and DBLP as XML.
# They need Maven. Arguments go to pytest: -k versions, -k yarn, -k lakehouse, -k standalone or -k s3a picks one kind.
set -eu
EXTRAS=${EXTRAS:-test},slow exec "$(dirname "$0")/test.sh" -n 0 -m slow "$@"
