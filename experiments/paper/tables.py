"""The study's results as Markdown sections."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from monte_carlo import ENCLOSURES, WIDTH_PATTERNS, Comparison
from steps import STEPS, WANTED_YIELD, Score
from tasks import PAPER_CELL, SIGMAS, Task

Scores = Mapping[Task, Mapping[str, list[Score]]]  # by task and step, a score for each seed
LEVELS = ["nominal", *(f"{sigma:g}σ" for sigma in SIGMAS)]


def accuracy_section(scores: Scores) -> str:
    rows = []
    for task, steps in scores.items():
        seeds, published = steps[STEPS[0].title], task.published
        paper = " / ".join(f"{100 * share:.0f}" for share in published.accuracies)
        ours = [seeds[0].architecture, f"{seeds[0].patterns:,}", *_accuracies(seeds)]
        rows.append([task.title, *ours, f"{paper} % of {published.patterns}"])
    return _section(
        "Nominal and verified accuracy",
        f"The paper's way: its architectures, quantization after training, its form (`{PAPER_CELL}`), one "
        "polynomial zonotope, and one residual symbol for all cells. With only that symbol the model does "
        "not hold the samples that it was fitted to, so these figures are no proof about the circuit. The "
        "steps below show what is left once it does.",
        _table(["task", "network", "patterns", *LEVELS, "the paper"], rows, texts=2),
    )


def monte_carlo_section(comparisons: Mapping[Task, Comparison | None]) -> str:
    times, shares = [], []
    for task, found in comparisons.items():
        published = task.published
        paper = f"{published.monte_carlo_seconds:,.0f} s / {published.verification_seconds:.2f} s"
        if found is None:
            times.append([task.title, "not simulated", "–", "–", "–", paper])
            shares.append([task.title, "not simulated", *["–"] * len(ENCLOSURES), _share(published.enclosed)])
            continue
        slow, quick = found.simulation_seconds, found.verification_seconds
        ours = [f"{slow:,.1f} s", f"{1000 * quick:.1f} ms", f"{slow / quick:,.0f}"]
        times.append([task.title, f"{found.chips + found.unconverged:,}", *ours, paper])
        samples = f"{found.chips} × {found.patterns}"
        if found.unconverged:
            samples += f" ({found.unconverged} more did not converge)"
        enclosed = [_share(found.enclosed[name]) if found.chips else "–" for name in ENCLOSURES]
        shares.append([task.title, samples, *enclosed, _share(published.enclosed)])
    heads = ["task", "chips", "simulation", "verification", "ratio"]
    return _section(
        "Time and enclosure against transistor-level Monte Carlo",
        "CPU time for one pattern, for the chips that were simulated; nothing is extrapolated.",
        _table([*heads, "the paper: 1,000 chips / verification"], times),
        "The share of samples (a chip and a pattern) whose outputs all lie inside their 3σ bounds. The chips "
        "vary in every process parameter of the kit, without mismatch, and those beyond 3σ count too.",
        _table(["task", "chips × patterns", *ENCLOSURES, "the paper"], shares),
    )


def zonotope_section(
    scores: Scores, zonotope: Mapping[Task, list[Score]], widths: Mapping[Task, Mapping[str, float]]
) -> str:
    rows = []
    for task, steps in scores.items():
        methods = {
            "zonotope": ("zonotope", zonotope[task]),
            "polyzonotope": ("polynomial zonotope", steps[STEPS[0].title]),
            "split": ("with splitting", steps[STEPS[1].title]),
        }
        for method, (title, seeds) in methods.items():
            rows.append([task.title, title, *_accuracies(seeds)[1:], f"{widths[task][method]:.2f}"])
    return _section(
        "Zonotopes against polynomial zonotopes",
        "Verified accuracy of the same designs on the paper's model. The width is that of an output's 3σ "
        "interval, as a multiple of the range that concrete chips of the model were found to reach: the "
        f"median over the first seed's outputs for {WIDTH_PATTERNS} patterns.",
        _table(["task", "set", *LEVELS[1:], "width"], rows, texts=2),
    )


def steps_section(scores: Scores, chips: int) -> str:
    titles = list(next(iter(scores.values())))
    summary = [[title, *(_at_3_sigma(steps[title]) for steps in scores.values())] for title in titles]
    parts = [
        "Verified accuracy at 3σ, without mismatch; each row keeps the additions above it. The first four "
        "rows score the same integers, and only from the third on does the model hold its samples. The last "
        "row is the shipped reference design, on its own cell and over all its conditions; its sweep "
        "chose the architecture, circuit and training on validation data.",
        _table(["step", *(task.title for task in scores)], summary),
        *(
            f"{task.title} is not covered: {reason}"
            for task, steps in scores.items()
            for reason in dict.fromkeys(
                why for seeds in steps.values() for each in seeds for why in each.uncovered
            )
        ),
        f"In full. “3σ with mismatch” is proved. “Sampled” is the accuracy that {WANTED_YIELD:.0%} of "
        f"{chips} model chips reach under process variation and mismatch. The others leave mismatch out.",
    ]
    heads = ["step", "network", "cell", *LEVELS, "unknown at 3σ", "3σ with mismatch", "sampled"]
    heads += ["weights", "gate area (µm²)"]
    for task, steps in scores.items():
        rows = [[title, *_details(seeds)] for title, seeds in steps.items() if seeds]
        parts += [f"### {task.title}", _table(heads, rows, texts=3)]
    return _section("What each addition gains", *parts)


def _details(seeds: list[Score]) -> list[str]:
    first = seeds[0]
    return [
        first.architecture,
        f"`{first.cell}`",
        *_accuracies(seeds),
        _share(np.mean([score.unknown for score in seeds])),
        _mean_share([score.verified_with_mismatch for score in seeds]),
        _mean_share([score.with_mismatch for score in seeds]),
        f"{first.weights:,}",
        "–" if first.area_um2 is None else f"{first.area_um2:,.0f}",
    ]


def _at_3_sigma(seeds: list[Score]) -> str:
    if not seeds:
        return "no design"
    if all(score.uncovered for score in seeds):
        return "not covered"
    shares = [score.accuracies[-1] for score in seeds]
    return _share(np.mean(shares)) + (
        f" ({100 * min(shares):.0f}–{100 * max(shares):.0f})" if seeds[1:] else ""
    )


def _accuracies(seeds: list[Score]) -> list[str]:
    return [_share(share) for share in np.mean([score.accuracies for score in seeds], axis=0)]


def _mean_share(shares: list[float | None]) -> str:
    known = [share for share in shares if share is not None]
    return _share(np.mean(known)) if known else "–"


def _share(share: float | np.floating) -> str:
    return f"{100 * share:.1f} %"


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]], texts: int = 1) -> str:
    rule = ["---"] * texts + ["---:"] * (len(heads) - texts)
    return "\n".join(f"| {' | '.join(row)} |" for row in (heads, rule, *rows))


def _section(title: str, *parts: str) -> str:
    return "\n\n".join([f"## {title}", *parts])
