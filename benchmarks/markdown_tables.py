"""Prints tables row by row, as Markdown."""


def line(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*titles: str) -> None:
    print()
    line(*titles)
    line(*["---"] * len(titles))


def number(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}" if value < 1e6 else f"{value:.0f}"
