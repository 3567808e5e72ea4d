"""Finds the packages. All else is in setup.cfg, which cannot both find some and name one more."""

from setuptools import find_packages, setup

setup(packages=[*find_packages(include=["netsim", "netsim.*"]), "netsim.scenarios"])
