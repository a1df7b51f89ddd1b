"""Jobs that behave as broken or slow solvers do."""

import time


def sleep(report):
    report("Solving")
    time.sleep(10_000)


def spin(report):
    report("Solving")
    while True:
        report(None)
        time.sleep(0.05)


def work_in_steps(report):
    for step in range(30):
        print("chatter from a library")
        report(f"Step {step}")
        time.sleep(0.1)
    return "done"


def crash(report):
    return 1 / 0
