"""The HTTP routes, a module for each group on the /docs page. Each docstring is shown there."""
