"""Runs groups of checks on several processes."""

import signal
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from multiprocessing import get_context
from typing import Any

from pqmeter.papers import citations
from pqmeter.validation import (
    alarm_scores,
    class_a,
    event_sources,
    flicker_sites,
    flicker_tables,
    iec,
    paper000,
    paper001,
    paper002,
    paper003,
    paper004,
    street_scores,
    textbook,
)
from pqmeter.validation.checks import Check, Job


@dataclass(frozen=True)
class Group:
    title: str
    jobs: list[Job]
    score: Callable[[list[Any]], list[Check]] = list  # makes checks of what the jobs return
    note: str = ""


def _paper(title: str, jobs: list[Job], citation: str) -> Group:
    return Group(title, jobs, note=f"After {citation}.")


def groups(
    points: list[iec.Point] | None = None,
    streets: int = street_scores.SAMPLE_STREETS,
    minutes: int = alarm_scores.SAMPLE_MINUTES,
) -> dict[str, Group]:
    which = "the points given" if points else "Table 5 and the 8.8 Hz points; --points takes Tables 1 and 2"
    return {
        "000": _paper(
            "rectifiers behind seven supplies (the rectifier paper)", paper000.jobs(), citations.RECTIFIER
        ),
        "001": _paper(
            "a loop tester's error under distortion (Roskosz and Ziółko)", paper001.jobs(), citations.ROSKOSZ
        ),
        "002": _paper("on which side flicker starts (Hanzelka et al.)", paper002.jobs(), citations.HANZELKA),
        "003": _paper("the impedance from load changes (Małyszko)", paper003.jobs(), citations.MALYSZKO),
        "004": _paper(
            "the power that harmonics return (Kłosiński and Antoniewicz)",
            paper004.jobs(),
            citations.KLOSINSKI,
        ),
        "streets": Group(
            f"the impedance on {streets} real streets of a minute each",
            street_scores.real_jobs(streets),
            street_scores.score_real,
            street_scores.LEFT_OUT,
        ),
        "plain": Group(
            "the impedance on streets that are a series R and L",
            street_scores.plain_jobs(streets),
            street_scores.score_plain,
        ),
        "alarm": Group(
            f"the resistance alarm on {streets} streets with a loose contact, and {minutes} minutes without",
            alarm_scores.rise_jobs(streets) + alarm_scores.unchanged_jobs(minutes),
            alarm_scores.score,
            alarm_scores.NOTE,
        ),
        "textbook": Group(
            "the meter beside a textbook model, and beside the rectifier paper's RLS", textbook.jobs()
        ),
        "sites": Group("the source of flicker at five kinds of site", flicker_sites.site_jobs()),
        "shares": Group("the shares of several sources of flicker", flicker_sites.share_jobs()),
        "iec": Group(f"IEC 61000-4-15: {which}", iec.jobs(points or iec.built_in_points())),
        "tables": Group("IEC 61000-4-15: Tables 6 to 11", flicker_tables.jobs(), note=flicker_tables.NOTE),
        "classa": Group("tests in the style of IEC 62586-2", class_a.jobs(), note=class_a.NOTE),
        "events": Group(
            f"the source of {event_sources.CASES} dips, swells and rapid changes",
            event_sources.jobs(),
            event_sources.score,
        ),
    }


def run(
    chosen: dict[str, Group], engine: str, processes: int, on_done: Callable[[Job], None]
) -> dict[str, list[Check]]:
    jobs = [job for group in chosen.values() for job in group.jobs]
    results: dict[Job, list[Any]] = {}
    if processes == 1:
        for job in jobs:
            results[job] = job.run(engine)
            on_done(job)
    else:
        # Not forked, because the progress bar has a thread. Ctrl-C is the parent's to handle.
        ignore_interrupt = (signal.SIGINT, signal.SIG_IGN)
        pool = ProcessPoolExecutor(processes, get_context("spawn"), signal.signal, ignore_interrupt)
        try:
            pending = {pool.submit(job.run, engine): job for job in jobs}
            for future in as_completed(pending):
                results[pending[future]] = future.result()
                on_done(pending[future])
        finally:
            pool.shutdown(cancel_futures=True)
    return {
        name: group.score([each for job in group.jobs for each in results[job]])
        for name, group in chosen.items()
    }
