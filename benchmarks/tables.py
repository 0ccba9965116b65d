"""Prints Markdown tables, which `publish` copies into the manual."""


def head(*names):
    print(f"\n| {' | '.join(names)} |\n" + "|---" * len(names) + "|", flush=True)


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
