"""A spark-submit command line that can be added to. Imports no PySpark.

spark-submit keeps one value for each list, so a --jars silently drops the site's spark.jars. Here lists add up.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from opinion_spark.backends.spark import installation
from opinion_spark.errors import InputError

_LISTS = {
    "--jars": "spark.jars",
    "--archives": "spark.archives",
    "--files": "spark.files",
    "--py-files": "spark.submit.pyFiles",
    "--packages": "spark.jars.packages",
}
_SETTINGS = {"--master": "spark.master", "--deploy-mode": "spark.submit.deployMode"}
_SWITCHES = ("--verbose", "-v", "--supervise", "--load-spark-defaults", "--version", "--help", "-h")


@dataclass(frozen=True)
class Submission:
    """`given` holds the settings of the command line, `site` those of files, and `flags` the remaining words."""

    given: Mapping[str, str]
    site: Mapping[str, str]
    flags: Sequence[str]
    job: str | None
    arguments: Sequence[str]

    @classmethod
    def parse(cls, command_line: Sequence[str]) -> "Submission":
        words, flags, files = list(command_line), [], []
        confs: list[tuple[str, str]] = []
        named: list[tuple[str, str]] = []
        while words and words[0].startswith("-"):
            flag, equals, value = words.pop(0).partition("=")
            if flag in _SWITCHES:
                flags.append(flag)
                continue
            if not equals and not words:
                raise InputError(f"{flag} needs a value.")
            value = value if equals else words.pop(0)
            if flag in ("--conf", "-c") and "=" in value:
                key, _, setting = value.partition("=")
                confs.append((key, setting))
            elif flag in _LISTS or flag in _SETTINGS:
                named.append(({**_LISTS, **_SETTINGS}[flag], value))
            else:
                flags += [flag, value]
                if flag.endswith("properties-file"):
                    files.append((flag, Path(value)))
        given: dict[str, str] = {}
        for key, value in confs + named:
            given[key] = installation.joined(given.get(key), value) if key in _LISTS.values() else value
        return cls(given, _site(files, "--load-spark-defaults" in flags), flags, next(iter(words), None), words[1:])

    def setting(self, key: str) -> str:
        return self.given.get(key, self.site.get(key, ""))

    @property
    def master(self) -> str:
        return self.setting("spark.master")

    @property
    def in_cluster_mode(self) -> bool:
        return self.job is not None and self.setting("spark.submit.deployMode") == "cluster"

    @property
    def waits(self) -> bool:
        """Whether spark-submit stays until the job has ended."""
        step = "yarn.submit" if self.master == "yarn" else "kubernetes.submission"
        return self.setting(f"spark.{step}.waitAppCompletion").lower() != "false"

    def adding(self, lists: Mapping[str, str]) -> "Submission":
        longer = {key: installation.joined(self.given.get(key), items) for key, items in lists.items()}
        return replace(self, given={**self.given, **longer})

    def with_defaults(self, settings: Mapping[str, str]) -> "Submission":
        """They win over the site's settings, and lose to the command line's."""
        return replace(self, given={**settings, **self.given})

    def with_arguments(self, arguments: Sequence[str]) -> "Submission":
        return replace(self, arguments=arguments)

    def on_this_machine(self, python: str, job: str) -> "Submission":
        """Another job, in a small local JVM with the same jars and file systems."""
        local = {
            "spark.master": "local[1]",
            "spark.submit.deployMode": "client",
            "spark.pyspark.driver.python": python,
        }
        return replace(self, given={**self.given, **local}, flags=[*self.flags, "--driver-memory", "512m"], job=job)

    def command(self) -> list[str]:
        flag_of = {key: flag for flag, key in {**_LISTS, **_SETTINGS}.items()}
        words = [installation.spark_submit(), *self.flags]
        for key, value in self.given.items():
            whole = installation.joined(self.site.get(key), value) if key in _LISTS.values() else value
            words += [flag_of[key], whole] if key in flag_of else ["--conf", f"{key}={whole}"]
        return [*words, *filter(None, [self.job]), *self.arguments]


def _site(files: list[tuple[str, Path]], always_defaults: bool) -> dict[str, str]:
    """--properties-file takes the place of spark-defaults.conf, and --extra-properties-file wins over either."""
    replaced = any(flag == "--properties-file" for flag, _ in files) and not always_defaults
    settings = {} if replaced else installation.site_settings()
    for _, file in sorted(files, key=lambda each: each[0] != "--properties-file"):
        settings.update(installation.read_properties(file))
    return settings
