"""The planner, which turns a source's and a destination's pixel coding into a correct but unoptimized op list."""
