"""An experiment's figures, as a Markdown table and as a picture."""

from dataclasses import dataclass, field

import numpy as np

from clipper_ros.io.saving import write_text
from clipper_ros.report.figures import BLUE, GREEN, GREY, INK, ORANGE, RED, drawing

COLOURS = {
    "associate": "#7a3fc4",
    "CLIPPER": BLUE,
    "CLIPPERb": "#3fb6d8",
    "Belachew": GREEN,
    "Leordeanu": ORANGE,
    "heuristic": RED,
    "exact": INK,
}


@dataclass
class Report:
    """For each setting of one `variable`, the mean of each measure for each method.

    `measures` maps a measure's name to its number format. Those in ms get a logarithmic axis.
    """

    variable: str
    measures: dict[str, str]
    rows: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, setting, trials):
        """Average `trials`, each of which maps a method to its measures, into a row."""
        self.rows[setting] = {m: np.mean([trial[m] for trial in trials], axis=0) for m in trials[0]}

    def note_unfinished(self, setting, contests):
        """Record how often the exact search gave up."""
        if count := sum(not outcomes["exact"].finished for outcomes in contests):
            self.notes.append(
                f"{self.variable} {setting}: the exact search gave up on {count} of "
                f"{len(contests)} graphs"
            )

    @property
    def methods(self):
        return list(next(iter(self.rows.values())))

    def markdown(self):
        """Return one table for each measure, then the notes."""
        lines = []
        for at, (measure, form) in enumerate(self.measures.items()):
            lines += [f"{measure}:", "", f"| {self.variable} | {' | '.join(self.methods)} |"]
            lines.append("|---" * (len(self.methods) + 1) + "|")
            for setting, row in self.rows.items():
                cells = " | ".join(format(values[at], form) for values in row.values())
                lines.append(f"| {setting} | {cells} |")
            lines.append("")
        return "\n".join(lines + [f"- {note}" for note in self.notes]) + "\n"

    def save(self, stem):
        """Write `stem`.md and `stem`.png."""
        write_text(stem.with_suffix(".md"), self.markdown())
        with drawing(stem.with_suffix(".png"), (2 + 4 * len(self.measures), 4)) as figure:
            panels = figure.subplots(1, len(self.measures), squeeze=False)[0]
            for at, (panel, measure) in enumerate(zip(panels, self.measures, strict=True)):
                for method in self.methods:
                    values = [row[method][at] for row in self.rows.values()]
                    panel.plot(
                        list(self.rows), values, ".-", color=COLOURS.get(method), label=method
                    )
                panel.set(xlabel=self.variable, title=measure)
                panel.set_yscale("log" if measure.endswith("(ms)") else "linear")
                panel.grid(color=GREY, alpha=0.15)
                if max(map(len, self.rows)) > 6:
                    panel.tick_params(axis="x", rotation=60)
            panels[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
