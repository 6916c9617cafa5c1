"""Ours and the peers in turn, on the same networks and powers. Each case has a process of its own."""

import argparse
import inspect
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from statistics import fmean

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def clock(owner, method, spent, name, first_call):
    plain = getattr(owner, method)

    def timed(self, *args):
        began = time.perf_counter()
        first_call.setdefault(method, began)
        try:
            return plain(self, *args)
        finally:
            spent[name or self.sid] += time.perf_counter() - began

    timed.__signature__ = inspect.signature(plain)  # mosaik checks it
    setattr(owner, method, timed)


def closed_loop(case: str, days: float, with_peer: bool, rounds: int) -> dict:
    """From the first step to the result read back. A first day beforehand takes the start-up.

    Each round has its own seed, and the peer runs after each, so that both meet the same spells of a busy machine.
    """
    import cases

    import mg_cosim
    from mg_cosim.control.controller import Controller
    from mg_cosim.simulators.base import Adapter

    first_day = mg_cosim.run(cases.scenario(case, 1))
    spent, began, ours_ms, peer_ms, peak_mb = Counter(), {}, [], [], 0.0
    clock(Adapter, "step", spent, None, began)
    clock(Controller, "_make_plan", spent, "schedule", began)
    for seed in range(rounds):
        began.clear()
        steps = len(mg_cosim.run(replace(cases.scenario(case, days), seed=seed)).steps)
        ours_ms.append(1e3 * (time.perf_counter() - began["step"]) / steps)
        peak_mb = peak_mb or memory_peak_mb()  # before the peer adds its own
        if with_peer:
            import peer

            peer_ms.append(peer.ms_per_step(first_day))
    parts = Counter({name: 1e3 * seconds / steps / rounds for name, seconds in spent.items()})
    parts["dispatch"] = parts.pop("controller") - parts["schedule"]
    parts["mosaik and summary"] = fmean(ours_ms) - sum(parts.values())
    return {
        "buses": len(first_day.net.bus),
        "ms": fmean(ours_ms),
        "parts": ", ".join(f"{name} {ms:.2f}" for name, ms in parts.most_common()),
        "peak_mb": peak_mb,
        "peer_ms": fmean(peer_ms) if with_peer else None,
        "ratios": ", ".join(f"{theirs / ours:.1f}" for theirs, ours in zip(peer_ms, ours_ms, strict=False)),
    }


def memory_peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def one_dispatch() -> dict:
    import dispatch

    return dispatch.compare()


def apart(function, *args):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def loop(case: str, days: float, with_peer: bool = False, rounds: int = 1) -> dict:
    found = apart(closed_loop, case, days, with_peer, rounds)
    print(f"{case}, {found['buses']} buses, {days:g} days: {found['ms']:.2f} ms a step, peak {found['peak_mb']:.0f} MB")
    print(f"  {found['parts']}")
    if with_peer:
        print(f"  usual stack, no controller: {found['peer_ms']:.2f} ms a step; ratio by round {found['ratios']}")
    return found


def command_s(*words: str) -> float:
    def once() -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, *words], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began

    return min(once() for _ in range(3))


def verdict(what: str, value: float, least: float = 0, most: float = float("inf")) -> None:
    target = f"at least {least:g}" if least else f"at most {most:g}"
    print(f"  => {what}: {value:.3g} ({target}: {'met' if least <= value <= most else 'MISSED'})", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=["week", "dispatch", "large", "start-up", "year"])
    only = parser.parse_args().only
    if "week" in only or "year" in only:
        week = loop("lv14", 7, with_peer=True, rounds=5)
        verdict("times as fast as the usual stack", week["peer_ms"] / week["ms"], least=8)
    if "dispatch" in only:
        found = apart(one_dispatch)
        print(
            "one dispatch: {ours_ms:.2f} ms at cost {ours_cost:.4f}; runopp {peer_ms:.0f} ms at {peer_cost:.4f}".format(
                **found
            )
        )
        verdict("times as fast as runopp", found["peer_ms"] / found["ours_ms"], least=50)
    if "large" in only:
        rural = loop("rural", 1, with_peer=True)
        verdict("times as fast as the usual stack", rural["peer_ms"] / rural["ms"], least=1)
        verdict("times the 129-bus time", loop("large", 1)["ms"] / rural["ms"], most=12)
    if "start-up" in only:
        with tempfile.TemporaryDirectory() as folder:
            day_s, import_s = (
                command_s("-m", "mg_cosim", "run", "--out", f"{folder}/day"),
                command_s("-c", "import pandapower"),
            )
        print(f"start-up: a default day with its report {day_s:.2f} s; import pandapower {import_s:.2f} s")
        verdict("times the import", day_s / import_s, most=2.5)
        verdict("seconds for --help", command_s("-m", "mg_cosim", "--help"), most=0.3)
    if "year" in only:
        year = loop("lv14", 365)
        verdict("times the week's time a step", year["ms"] / week["ms"], most=1.2)
        verdict("MB at peak", year["peak_mb"], most=1000)


if __name__ == "__main__":
    main()
