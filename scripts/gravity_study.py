"""How far section loads estimated from entries and exits lie from those of the counted trips.

    python scripts/gravity_study.py network.toml counts.csv [--aliases FILE]

The counts are one day's, with the columns date, hour, origin, destination and trips in that order.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jaxrail

HOUR, DAY = 3600, 86_400
# Hours before this one are the end of the day before.
FIRST_HOUR = 3
WAIT_AND_WALK = 300


def true_trips(network: jaxrail.Network, counts: Path, aliases: Path | None) -> pd.DataFrame:
    """The trips between two stations of the network, with the length and time of each ride."""
    columns = ["date", "hour", "origin", "destination", "trips"]
    trips = pd.read_csv(counts, header=0, names=columns, dtype={"origin": str, "destination": str}).dropna()
    rides = jaxrail.rides_between(network, {*trips.origin, *trips.destination}, aliases=aliases)
    trips = trips.merge(rides, on=["origin", "destination"])
    hour = trips.hour + 24 * (trips.hour < FIRST_HOUR)
    trips = trips.assign(hour=hour, origin=trips.origin_id, destination=trips.destination_id)
    return trips[["hour", "origin", "destination", "trips", "km", "seconds"]]


def station_totals(trips: pd.DataFrame, delay: pd.Series) -> pd.DataFrame:
    """Entries and exits by hour, for people who enter evenly over their hour and leave `delay` seconds later."""
    hours, part = np.divmod(delay / HOUR, 1)
    leaving = pd.concat(
        trips.assign(hour=(trips.hour + hours + later).astype(int), trips=trips.trips * share)
        for later, share in ((0, 1 - part), (1, part))
    )
    totals = {
        gate: rows.rename(columns={end: "station"}).groupby(["hour", "station"]).trips.sum()
        for gate, rows, end in (("entries", trips, "origin"), ("exits", leaving.query("trips > 0"), "destination"))
    }
    return pd.DataFrame(totals).fillna(0).round(2).reset_index()


def error(estimate: jaxrail.Demand, truth: jaxrail.Demand) -> float:
    """The absolute differences, summed over sections and quarter hours, as a share of the true load."""
    edges = np.arange(0, 2 * DAY, 900.0)[:, None] + np.zeros(truth.counts.shape[1])
    estimated, true = (np.diff(demand.arrived_by(edges), axis=0) for demand in (estimate, truth))
    return float(np.abs(estimated - true).sum() / true.sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("counts", type=Path)
    parser.add_argument("--aliases", type=Path)
    arguments = parser.parse_args()
    network = jaxrail.load_network(arguments.network)
    trips = true_trips(network, arguments.counts, arguments.aliases)
    mean_km = float(np.average(trips.km, weights=trips.trips))
    print(f"mean trip {mean_km:.1f} km")
    with tempfile.TemporaryDirectory() as folder:

        def saved(table: pd.DataFrame, name: str = "counts.csv") -> Path:
            table.to_csv(Path(folder, name), index=False)
            return Path(folder, name)

        truth = jaxrail.import_od(network, saved(trips.drop(columns=["km", "seconds"]))).demand
        totals = station_totals(trips, trips.seconds + WAIT_AND_WALK)
        for name, table in {
            "entries and exits": totals,
            "exits under the hour of entry": station_totals(trips, 0 * trips.seconds),
            "entries alone": totals.drop(columns="exits"),
        }.items():
            errors = {
                label: error(jaxrail.import_od(network, saved(table), mean_trip_km=km).demand, truth)
                for label, km in (("no length", None), ("length", mean_km), ("length 10% high", 1.1 * mean_km))
            }
            print(f"{name}: " + ", ".join(f"{label} {value:.1%}" for label, value in errors.items()))
        daily = saved(trips.groupby(["origin", "destination"]).trips.sum().reset_index())
        profile = saved(trips.groupby("hour").trips.sum().reset_index(), "profile.csv")
        print(
            f"daily trips and a profile: {error(jaxrail.import_od(network, daily, profile=profile).demand, truth):.1%}"
        )


if __name__ == "__main__":
    main()
