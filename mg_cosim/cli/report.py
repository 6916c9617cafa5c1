"""report"""

import argparse

NAME = "report"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def execute(arguments: argparse.Namespace) -> None:
    raise NotImplementedError
