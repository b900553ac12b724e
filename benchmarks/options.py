"""What every benchmark's command line has."""

import argparse

TINY_DEMO = ["--baseline", "--set=sampler.warmup=5", "--set=sampler.most_draws=8"]
TINY_SVMVAR = {"model.lags": 1, "model.annealing": 0, "sampler.warmup": 2}


def parser(description: str | None) -> argparse.ArgumentParser:
    reader = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    reader.add_argument("--tiny", action="store_true", help="only show that the script runs")
    return reader
