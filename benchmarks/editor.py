"""What the report's editor costs, and how close its lift is to that of `evaluate`. Run nothing else meanwhile.

    python -m benchmarks editor PAPERS.parquet [-k 50]

The whole command takes turns with itself without the candidates. An edit is timed in Chromium, from the click to the
end of the next frame.
"""

import argparse
import shutil
import tempfile
from pathlib import Path
from statistics import median

from playwright.sync_api import sync_playwright

from benchmarks.measurement import opinion_spark, watched

WITHOUT = "from opinion_spark.selection import candidates; candidates.solved = lambda *_: None"
PROGRAM = "from opinion_spark.__main__ import program; program()"
CLICK = """async control => {
    const started = performance.now();
    control.click();
    await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
    return performance.now() - started;
}"""
EDITS = 10


def edit(report: Path, saved: Path) -> tuple[list[float], str]:
    """Drop, add and swap in turns, and save the list. Returns each edit's milliseconds, and the lift that is shown."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(report.as_uri())
        page.locator("#edited").scroll_into_view_if_needed()
        controls = ("#edited :checked", "#offers button", "#edited button:visible") * EDITS
        times = [page.locator(control).first.evaluate(CLICK) for control in controls]
        with page.expect_download() as download:
            page.click("#download")
        download.value.save_as(saved)
        return times, page.inner_text("#lift")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", type=Path)
    parser.add_argument("-k", type=int, default=50)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        out, saved = Path(folder) / "out", Path(folder) / "edited.csv"
        command = "run", arguments.table, "--out", out, "-k", arguments.k, "--algorithms", "greedy", "--json"
        seconds: dict[str, list[float]] = {f"{WITHOUT}; {PROGRAM}": [], PROGRAM: []}
        for program in [*seconds] * arguments.rounds:
            shutil.rmtree(out, ignore_errors=True)
            seconds[program].append(watched("-c", program, *command).seconds)
        without, whole = map(median, seconds.values())
        print(f"command: {whole:.2f} s, {whole / without:.2f} times the {without:.2f} s without the editor")
        print(f"page: {(out / 'report.html').stat().st_size / 1e6:.2f} MB")
        times, lift = edit(out / "report.html", saved)
        print(f"{len(times)} edits: {median(times):.0f} ms in the median, {max(times):.0f} ms at most")
        found = opinion_spark("evaluate", "--out", out, "--targets", saved, "--algorithms", "degree", "--no-report")
        print(f"lift: {lift} in the page, {found.summary['selections']['given']['lift']:,.4f} by evaluate")
