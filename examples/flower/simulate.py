"""Runs app.py on Flower's simulation runtime, on loopback and with no telemetry."""

import os
import tempfile
from pathlib import Path


def simulate(load_apps, nodes):
    """`load_apps` returns the ServerApp and the ClientApp. Flower reads its switches on import."""
    with tempfile.TemporaryDirectory() as home:
        # Without this file in its home, Ray asks cloud metadata services where it runs, even
        # with its usage statistics off.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        os.environ.update(
            HOME=home,
            USERPROFILE=home,
            FLWR_TELEMETRY_ENABLED="0",
            FLWR_DISABLE_UPDATE_CHECK="1",
            RAY_USAGE_STATS_ENABLED="0",
            RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",  # on Linux too, this means loopback
        )
        from flwr.simulation import run_simulation

        ray = {"address": "local", "num_cpus": 1, "include_dashboard": False}
        backend = {"init_args": ray, "client_resources": {"num_cpus": 1, "num_gpus": 0}}
        run_simulation(*load_apps(), num_supernodes=nodes, backend_config=backend)


def apps():
    import app

    return app.server, app.client


if __name__ == "__main__":
    simulate(apps, nodes=20)
