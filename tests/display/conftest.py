from report.conftest import browser  # noqa: F401
