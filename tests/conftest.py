def pytest_configure(config):
    # Warnings are errors here, but many small and lossy test runs have a heavy tail by design.
    config.addinivalue_line("filterwarnings", "ignore:.*Quote the median:UserWarning")
