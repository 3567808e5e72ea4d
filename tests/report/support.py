"""Saved runs, and the command line in this process, for the tests of the inspection tools."""

import contextlib
import csv
import io
import json
import os
import shutil

import pytest
import typer.main

from netsim.cli import app
from netsim.execution import runner
from tests.support import scenario

HOSTILE = ("</script><script>alert(1)</script>", "=1+1", "[red]")
TROUBLE = {"uplink_loss": 0.2, "downlink_loss": 0.1, "offline": 0.1, "slow": 0.2, "retries": 1}


def saved(folder, plugins=(), extra=None, **keys):
    tree = scenario(**{"level": "messages"} | keys) | (extra or {})
    runner.execute(runner.plan(tree, plugins=plugins), folder, warn=print)
    return folder


def cli(*arguments):
    """What a command prints, as (stdout, stderr). Its errors are raised."""
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        typer.main.get_command(app).main(list(map(str, arguments)), standalone_mode=False)
    out.flush()
    return out.buffer.getvalue().decode(), err.getvalue()


def asked(folder, *flags):
    return [json.loads(line) for line in cli("log", folder, "--json", *flags)[0].splitlines()]


def logged(folder):
    return [json.loads(line) for line in (folder / "messages.jsonl").read_bytes().splitlines()]


def table(folder, name="rounds.csv"):
    with (folder / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def rewrite(folder, rows):
    with (folder / "rounds.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


@contextlib.contextmanager
def chromium():
    """The installed browser, which is told to call no other host."""
    path = program("chromium", "chromium-browser", "google-chrome")
    from playwright.sync_api import sync_playwright

    quiet = [
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet)


def program(*names):
    """A program's path. Without it the test is skipped, or in CI it fails."""
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not on PATH")
    return path
