"""One module for each benchmark that `bench/run` offers."""
