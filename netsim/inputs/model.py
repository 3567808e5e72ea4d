"""Stands in until the last imports have moved to `netsim.plugins`."""

import importlib
import sys

sys.modules[__name__] = importlib.import_module("netsim.plugins.model")
