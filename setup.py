"""Find the packages. pyproject.toml can search for them or list them, but not both."""

from setuptools import find_namespace_packages, setup

found = find_namespace_packages(include=["mieeg", "mieeg.*"], exclude=["*.__pycache__"])
extras = find_namespace_packages("extras", exclude=["*.__pycache__"])
setup(packages=[*found, *extras, "mieeg.book.results"])
