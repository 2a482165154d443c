#!/bin/sh
# Check the types, the style and the format of the report's script. npx fetches both tools. With --write, it formats.
set -eu
cd "$(dirname "$0")/.."
script=opinion_spark/report/page.js
npx --yes --package typescript@7.1.2 tsc --noEmit --allowJs --checkJs --strict --noUnusedLocals \
    --target es2022 --moduleDetection force "$script"
npx --yes @biomejs/biome@2.6.12 check --error-on-warnings --indent-style space --line-width 120 "$@" "$script"
