"""python -m benchmarks NAME [ARGUMENTS], from the project's folder. Run nothing else meanwhile."""

import ast
import sys
from importlib import import_module
from pathlib import Path


def main() -> None:
    sources = {
        path.stem.replace("_", "-"): path.read_text() for path in sorted(Path(__file__).parent.glob("[a-z]*.py"))
    }
    about = {name: ast.get_docstring(ast.parse(text)) or "" for name, text in sources.items() if "\ndef main(" in text}
    if len(sys.argv) < 2 or (name := sys.argv.pop(1)) not in about:
        sys.exit("\n".join([str(__doc__), "", *(f"{each:12} {text.splitlines()[0]}" for each, text in about.items())]))
    sys.argv[0] = f"python -m benchmarks {name}"
    import_module(f"benchmarks.{name.replace('-', '_')}").main()


if __name__ == "__main__":
    main()
