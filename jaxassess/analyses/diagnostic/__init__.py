"""The diagnostics, one to a module. Each has `run(case)`, which gives a `Finding`."""
