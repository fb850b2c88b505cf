"""The `duckevents` command."""

import argparse

from duckevents import demo


def main() -> None:
    parser = argparse.ArgumentParser(prog="duckevents")
    parser.add_argument("command", choices=["demo"])
    parser.parse_args()
    demo.run()
