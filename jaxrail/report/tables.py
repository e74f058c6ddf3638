"""Results as tables of text, for the terminal, the report and Markdown alike."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from jaxrail.network.clock import format_clock

_CONSTANT, _PLAIN = "constant length", "plain timetable"


def duration(seconds: float) -> str:
    return f"{seconds:,.2f} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def yes_or_no(value: bool) -> str:
    return "yes" if value else "no"


def change(own: float | None, base: float | None, style: str = ",.0f") -> str:
    """In percent, unless `base` is so near zero that a percentage would mislead: then the difference itself."""
    if own is None or base is None or format(own, style) == format(base, style):
        return "–"
    least = 100 / 10 ** int(style[-2])
    if abs(base) >= max(least, abs(own) / 10):
        return f"{own / base - 1:+z.1%}"
    return format(own - base, f"+z{style}")


def _side_by_side(
    rows: Mapping[str, tuple[str, str]], columns: Mapping[str, Mapping[str, Any]], against: str | None
) -> pd.DataFrame:
    """`rows` has each key's title and format. The last column compares the first with the one named `against`."""
    table = {"": [title for title, _ in rows.values()]}
    for name, figures in columns.items():
        table[name] = ["–" if figures[key] is None else format(figures[key], style) for key, (_, style) in rows.items()]
    if against:
        own, base = next(iter(columns.values())), columns[against]
        table[f"against {against}"] = [change(own[key], base[key], style) for key, (_, style) in rows.items()]
    return pd.DataFrame(table)


def journeys_table(columns: Mapping[str, Mapping[str, Any]], against: str | None = None) -> pd.DataFrame:
    """The `journeys` of one timetable or several, by name."""
    titles = {
        "people": "People",
        "unfinished": "Unfinished",
        "mean_wait": "Mean wait (s)",
        "p95_wait": "95% wait at most (s)",
        "mean_ride": "Mean ride (s)",
        "missed_a_train": "People who miss a train",
        "train_kilometres": "Train-kilometres",
    }
    return _side_by_side({key: (title, ",.0f") for key, title in titles.items()}, columns, against)


def _timetables(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {summary["controller"]: summary, _CONSTANT: summary["constant_length"], _PLAIN: summary["plain_timetable"]}


def run_journeys_table(summary: dict[str, Any]) -> pd.DataFrame:
    """The change is against the published timetable if there is one, since that is what people have today."""
    columns = {name: figures["journeys"] for name, figures in _timetables(summary).items()}
    if "published" not in summary:
        return journeys_table(columns, _CONSTANT)
    own, *others = columns.items()
    return journeys_table(dict([own, ("published", summary["published"]["journeys"]), *others]), "published")


def left_behind_title(summary: dict[str, Any]) -> str:
    """In the paper's model one person queues at every station, and can miss a train at each."""
    return "Passengers left behind" if summary["passengers"] == "riding" else "Trains missed"


def run_table(summary: dict[str, Any]) -> pd.DataFrame:
    rows = {
        "cost": ("Cost", ",.2f"),
        "left_behind": (left_behind_title(summary), ",.0f"),
        "waiting_hours": ("Waiting hours", ",.0f"),
        "unit_kilometres": ("Unit-kilometres", ",.0f"),
    }
    table = _side_by_side(rows, _timetables(summary), _CONSTANT)
    table.loc[len(table)] = ["Time per decision", duration(summary["seconds_per_step"])] + ["–"] * (table.shape[1] - 2)
    return table


def constant_length_text(summary: dict[str, Any]) -> str:
    units = summary["constant_length"]["units"]
    lengths = (
        f"{units[0]} unit{'s' * (units[0] > 1)}"
        if len(set(units)) == 1
        else f"{', '.join(map(str, units))} units by line"
    )
    return f"The cheapest constant length that the fleet allows is {lengths}."


def terms_table(summary: dict[str, Any]) -> pd.DataFrame:
    rows = [[name.replace("_", " "), f"{cost:,.2f}"] for name, cost in summary["cost_by_term"].items()]
    return pd.DataFrame([*rows, ["total", f"{summary['cost']:,.2f}"]], columns=["term", "cost"])


def service_table(summary: dict[str, Any]) -> pd.DataFrame:
    rows = [
        ["Cost of the incidents", f"{summary['incident_cost']:,.2f}"],
        ["Passenger-hours lost", f"{summary['passenger_hours_lost']:,.0f}"],
        ["Departures within five minutes", f"{summary['punctuality']:.1%}"],
        ["Longest gap between trains", f"{summary['longest_gap'] / 60:.1f} min"],
        ["Time to recover", f"{summary['recovery_time'] / 60:.1f} min"],
    ]
    return pd.DataFrame(rows, columns=["", summary["controller"]])


def delays_table(delays: pd.DataFrame) -> pd.DataFrame:
    columns: dict[str, tuple[str, Callable[[Any], str]]] = {
        name: (name, str) for name in ("line", "station", "direction")
    }
    return _formatted(delays, columns | {"due": ("scheduled", format_clock), "minutes": ("minutes", "{:.1f}".format)})


def _shield_text(summary: dict[str, Any]) -> str:
    if not summary.get("shielded_steps"):
        return ""
    return (
        f" The shield changed {summary['shielded_steps']:,} of the policy's actions: {summary['shielded_lengths']:,} "
        f"lengths and {summary['shielded_delays']:,} delays."
    )


def run_checks(summary: dict[str, Any]) -> str:
    return (
        f"{summary['steps']} step{'s' * (summary['steps'] > 1)} audited: {summary['violations']} violations, "
        f"{summary['fallback_steps']} fallbacks, {summary['relaxed_steps']} with the hand-back relaxed."
    ) + _shield_text(summary)


def _formatted(table: pd.DataFrame, columns: dict[str, tuple[str, Callable[[Any], str]]]) -> pd.DataFrame:
    table = table.reset_index()
    return pd.DataFrame(
        {
            title: ["–" if pd.isna(value) else text(value) for value in table[key]]
            for title, (key, text) in columns.items()
        }
    )


def has_intervals(table: pd.DataFrame) -> bool:
    return bool(table["gap_low"].notna().all())


def evaluation_table(table: pd.DataFrame) -> pd.DataFrame:
    return _formatted(
        table.assign(
            interval=[f"{low:+.2f}% to {high:+.2f}%" for low, high in table[["gap_low", "gap_high"]].to_numpy()]
        ),
        {
            "controller": ("controller", str),
            "cost": ("cost", "{:,.0f}".format),
            "gap": ("gap_mean", "{:+.2f}%".format),
            **({"95% interval": ("interval", str)} if has_intervals(table) else {}),
            **({"cost of incidents": ("incident_cost", "{:,.0f}".format)} if "incident_cost" in table else {}),
            "time per decision": ("seconds_mean", duration),
            "fallbacks": ("fallback_rate", "{:.2%}".format),
            "violations": ("violations", str),
            **({"steps with NaN": ("nan_steps", str)} if "nan_steps" in table and table["nan_steps"].any() else {}),
        },
    )


def own_hyperparameters(leaderboard: pd.DataFrame) -> list[str]:
    """The columns that hold the fields of a user's own classifier."""
    return [key for key in leaderboard if key.startswith("classifier.")]


def _varies(table: pd.DataFrame, column: str) -> bool:
    return column in table and table[column].nunique() > 1


def leaderboard_table(leaderboard: pd.DataFrame) -> pd.DataFrame:
    """An ensemble's and a policy's have some columns each."""
    columns: dict[str, tuple[str, Callable[[Any], str]]] = {
        "rank": ("rank", str),
        "member": ("member", str),
        "status": ("status", str),
        "width": ("width", str),
        "rate": ("learning_rate", "{:g}".format),
        **{key: (key, "{:g}".format) for key in ("dropout", "jitter", "smoothing")},
        "mask": ("masking", yes_or_no),
        "schedule": ("schedule", yes_or_no),
        "seed": ("seed", "{:.0f}".format),
        **{key: (key, str) for key in own_hyperparameters(leaderboard)},
        **({"batch": ("batch_size", str)} if _varies(leaderboard, "batch_size") else {}),
        **{
            key: (key, text)
            for key, text in (("reduction", str), ("epochs", "{:g}".format))
            if _varies(leaderboard, key)
        },
        "accuracy": ("validation_accuracy", "{:.1%}".format),
        "feasible": ("feasibility_rate", "{:.1%}".format),
        "cost": ("closed_loop_cost", "{:,.0f}".format),
        "monitored": ("monitor_cost", "{:,.0f}".format),
    }
    return _formatted(
        leaderboard, {title: each for title, each in columns.items() if each[0] in ("rank", *leaderboard)}
    )


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "".join("| " + " | ".join(map(str, row)) + " |\n" for row in rows)


def evaluation_caption(table: pd.DataFrame, runs: str = "episodes") -> str:
    episodes, steps = table["episodes"].iloc[0], table["steps"].iloc[0]
    rest = f"of {steps // episodes} steps; gaps are to {table['benchmark'].iloc[0]}."
    if episodes == 1:
        return f"One {runs.removesuffix('s')} {rest} It takes at least two to give an interval."
    return f"Means over {episodes} {runs} {rest}"
