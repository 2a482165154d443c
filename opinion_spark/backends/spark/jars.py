"""Find the GraphFrames jars that match the installed Spark, fetching them once if need be. Imports no PySpark."""

import logging
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from opinion_spark.backends import machine
from opinion_spark.backends.spark import installation
from opinion_spark.backends.spark.installation import SparkBuild
from opinion_spark.errors import OpinionSparkError

log = logging.getLogger(__name__)

FOLDER_VARIABLE = "OPINION_SPARK_JARS"
MIRROR_VARIABLE = "OPINION_SPARK_MAVEN_MIRROR"
# Spark ships these two, and Ivy would look for them in a second repository.
EXCLUDES = "org.apache.datasketches:datasketches-java,org.apache.datasketches:datasketches-memory"


def _release(build: SparkBuild | None) -> tuple[str, str]:
    """The jar's flavour and version. One wheel of graphframes-py drives both versions."""
    (major, _), scala = build or installation.spark_build()
    return f"spark{major}_{scala}", "0.11.0" if major == 3 else "0.12.3"


def coordinates(build: SparkBuild | None = None) -> str:
    """The value for `--packages`, by default for the installed Spark."""
    return "io.graphframes:graphframes-{}:{}".format(*_release(build))


def file_names(build: SparkBuild | None = None) -> list[str]:
    flavour, version = _release(build)
    return [f"graphframes-{flavour}-{version}.jar", f"graphframes-graphx-{flavour}-{version}.jar"]


def find(build: SparkBuild | None = None) -> list[Path]:
    """Both jars: from the user's folder if one is named, else from the cache, which Spark's own resolver fills."""
    names = file_names(build)
    if named := os.environ.get(FOLDER_VARIABLE):
        found = [next(Path(named).expanduser().resolve().glob(f"*{name}"), None) for name in names]
        if None in found:
            raise OpinionSparkError(
                f"{FOLDER_VARIABLE} names {named}, but this Spark needs {' and '.join(names)} there. "
                "Add them, or unset the variable to have them fetched."
            )
        return [jar for jar in found if jar]
    cache = machine.cache_folder() / "jars"
    jars = [cache / name for name in names]
    if not all(jar.is_file() for jar in jars):
        _fetch(cache, coordinates(build), names)
    return jars


def mirror() -> str | None:
    """The mirror named by our variable, or the one that Maven's user settings give for Central."""
    if named := os.environ.get(MIRROR_VARIABLE):
        return named
    try:
        mirrors = ElementTree.parse(Path.home() / ".m2" / "settings.xml").findall(".//{*}mirror")
    except (OSError, ElementTree.ParseError):
        return None
    for entry in mirrors:
        covered = {part.strip() for part in entry.findtext("{*}mirrorOf", "").split(",")}
        if covered & {"*", "central", "external:*"} and "!central" not in covered:
            return entry.findtext("{*}url", "").strip()
    return None


def _fetch(cache: Path, package: str, names: list[str]) -> None:
    log.info("Fetching %s (first use only)", package)
    environment = {**os.environ, "PYSPARK_PYTHON": sys.executable, "PYSPARK_DRIVER_PYTHON": sys.executable}
    if address := mirror():
        environment["DEFAULT_ARTIFACT_REPOSITORY"] = address
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache) as folder:
        nothing = Path(folder, "nothing.py")
        nothing.touch()
        command = [installation.spark_submit(), "--master", "local[1]", "--deploy-mode", "client"]
        command += ["--packages", package, "--exclude-packages", EXCLUDES]
        command += ["--conf", f"spark.jars.ivy={folder}", str(nothing)]
        subprocess.run(command, env=environment, capture_output=True, check=False)
        for name in names:
            fetched = next(Path(folder, "jars").glob(f"*{name}"), None)
            if fetched is None:
                raise OpinionSparkError(
                    f"Cannot fetch {package} from {'the Maven mirror' if address else 'Maven Central'}. "
                    f"Set {MIRROR_VARIABLE} to the URL of a mirror that has it, or set {FOLDER_VARIABLE} to a "
                    f"folder that holds {' and '.join(names)}. --engine memory needs no jar."
                )
            fetched.replace(cache / name)
