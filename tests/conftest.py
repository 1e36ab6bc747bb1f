import gc

pytest_plugins = ["tests.support.fixtures", "tests.support.real_parts"]

gc.set_threshold(50_000)  # so many libraries are loaded that each full collection is slow
