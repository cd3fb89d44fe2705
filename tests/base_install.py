"""A plugin for `.ci/base`, which runs tests where no extra is installed. It skips a test

- when the test's own code uses a package that is missing;
- when stlx answers it with the error that names an extra;
- if it is marked `extras`, which is for those that need one in any other way.

What stlx imports is left alone, so it fails if its core comes to need an extra. Without this plugin
a missing package always fails. So does a file here whose every test is skipped.
"""

import builtins

import pytest

import stlx

_import = builtins.__import__


class Missing:
    """What a test file gets for a missing package, so that its other tests can still run."""

    tests_have_begun = False

    def __init__(self, package):
        self._package = package

    def _use(self, *_, **__):
        if Missing.tests_have_begun:
            pytest.skip(f"uses {self._package}")
        return self

    __call__ = __getitem__ = __add__ = __sub__ = __mul__ = __truediv__ = _use

    def __iter__(self):
        return iter([self._use()])

    def __getattr__(self, name):
        if name.startswith("_") and not Missing.tests_have_begun:
            raise AttributeError(name)  # Pytest looks for such names in whatever a file defines.
        return self._use()


def _import_or_stand_in(name, globals=None, locals=None, fromlist=(), level=0):
    try:
        return _import(name, globals, locals, fromlist, level)
    except ModuleNotFoundError as error:
        is_in_a_test = (globals or {}).get("__name__", "").startswith("tests.")
        if not is_in_a_test or error.name.startswith(("stlx", "tests")):
            raise
        return Missing(error.name)._use()


def _arguments(item):
    return item.callspec.params if hasattr(item, "callspec") else {}


def pytest_configure():
    builtins.__import__ = _import_or_stand_in


def pytest_collection_modifyitems(config, items):
    """Every other value of `fw` would be skipped, and thousands of skips take time."""
    others = {item for item in items if _arguments(item).get("fw", "numpy") != "numpy"}
    config.hook.pytest_deselected(items=list(others))
    items[:] = [item for item in items if item not in others]


def pytest_collection_finish():
    Missing.tests_have_begun = True


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except stlx.BackendError as error:
        if isinstance(error.__cause__, ModuleNotFoundError):
            pytest.skip(f"needs {error.__cause__.name}")
        raise


def pytest_runtest_setup(item):
    if item.get_closest_marker("extras"):
        pytest.skip("needs an extra")
    for argument in _arguments(item).values():
        if isinstance(argument, Missing):
            argument._use()


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")

    def files(*outcomes):
        return {report.fspath for name in outcomes for report in reporter.stats.get(name, [])}

    if idle := files("skipped") - files("passed", "failed"):
        reporter.write_line(f"\nEvery test was skipped in {', '.join(sorted(idle))}.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
