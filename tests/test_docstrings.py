"""Each public function documents its arguments, and has an example that runs."""

import doctest
import inspect
import re

import pytest

import opinion_spark
from opinion_spark import local


def functions(module):
    return [each for each in (getattr(module, name) for name in module.__all__) if inspect.isfunction(each)]


def assert_example_runs(function, **names):
    example = doctest.DocTestParser().get_doctest(function.__doc__, names, function.__name__, None, None)
    found = doctest.DocTestRunner().run(example)
    assert found.attempted and not found.failed


@pytest.mark.parametrize("function", functions(local))
def test_the_local_examples(function):
    assert_example_runs(function, **{each.__name__: each for each in functions(local)})


@pytest.mark.slow
@pytest.mark.parametrize("function", functions(opinion_spark))
def test_the_examples_on_spark(spark, function):
    assert_example_runs(function, spark=spark, **{each.__name__: each for each in functions(opinion_spark)})


@pytest.mark.parametrize("module", [opinion_spark, local])
def test_every_argument_is_described_here_or_in_select(module):
    for function in functions(module):
        described = re.findall(r"(?m)^ +(\w+): ", function.__doc__ + module.select.__doc__)
        assert set(inspect.signature(function).parameters) <= set(described)


@pytest.mark.parametrize(
    "evaluate", [local.evaluate, lambda *arguments, **more: opinion_spark.evaluate(None, *arguments, **more)]
)
def test_evaluate_without_targets_runs_no_selection(evaluate, tmp_path):
    with pytest.raises(opinion_spark.InputError, match="targets is None"):
        evaluate(tmp_path / "edges.csv", "random", targets=None)
