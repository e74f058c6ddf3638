"""DataFrames, and Parquet as the tools that write it have it: with zones, partitions and types of their own."""

import datetime as dt
import shutil
import uuid

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from files.samples import COUNTS, DEMAND, METRO, changed, network_from, noted
from files.test_demand_file import assert_is_the_sample as assert_is_the_demand
from files.test_od import assert_is_the_sample

from jaxrail.errors import InputError
from jaxrail.files.demand_file import read_demand
from jaxrail.files.od import import_od
from jaxrail.network.clock import HOUR


def frame(rows=COUNTS):
    return pd.DataFrame(rows[1:], columns=rows[0])


def stamped():
    return frame().assign(hour=lambda rows: pd.Timestamp("2025-08-05") + pd.to_timedelta(rows.hour, "h"))


def in_zone(zone):
    return network_from(f'timezone = "{zone}"\n' + METRO)


FRAMES = {
    "plain": frame,
    "grouped": lambda: frame().groupby(["hour", "origin", "destination"]).sum(),
    "pivoted": lambda: frame().pivot_table("trips", ["origin", "destination"], "hour", fill_value=0),
    "sorted": lambda: frame().sort_values("trips"),
    "nullable types": lambda: frame().convert_dtypes().assign(remark=pd.NA, list=[[1]] * 4),
    "categories": lambda: frame().astype("category"),
    "times as the index": lambda: stamped().set_index("hour").rename_axis(None),
    "periods": lambda: stamped().assign(hour=lambda rows: rows.hour.dt.to_period("h")),
    "durations": lambda: frame().assign(hour=lambda rows: pd.to_timedelta(rows.hour, "h")),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_counts_in_a_dataframe(metro, kind):
    assert_is_the_sample(import_od(metro, FRAMES[kind]()))


def test_demand_in_dataframes_and_files(metro, save):
    assert_is_the_demand(read_demand(metro, frame(DEMAND).set_index("time")))
    starts = pd.date_range("2025-08-05 07:00", periods=3, freq="30min")
    assert_is_the_demand(read_demand(metro, frame(DEMAND).drop(columns="time").set_axis(starts)))
    demand = read_demand(metro, [frame(DEMAND[:3]), save([DEMAND[0], DEMAND[3]])])
    assert_is_the_demand(demand)
    assert demand.description == "DataFrame, table.csv"


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (frame(changed(COUNTS, 2, 3, None)), "DataFrame, row 2, column 'trips': the count is blank"),
        (frame().set_axis(list("wxyz"), axis=1), "DataFrame: found no header.* pandas"),
        (frame().iloc[:0], "DataFrame: there are no counts"),
        (frame().trips, "a path or a pandas DataFrame, not as Series"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_dataframes(metro, counts, message):
    with pytest.raises(InputError, match=message):
        import_od(metro, counts)


@pytest.mark.parametrize("label", ["UTC", "Europe/Amsterdam", "Asia/Kolkata", "INT96"])
def test_the_same_instants_under_any_label(tmp_path, label):
    zone = "UTC" if label == "INT96" else label
    counts = stamped().assign(hour=lambda rows: rows.hour.dt.tz_localize("Asia/Kolkata").dt.tz_convert(zone))
    path = tmp_path / "counts.parquet"
    pq.write_table(pa.table(counts), path, use_deprecated_int96_timestamps=label == "INT96", store_schema=label == zone)
    for given in (path, counts):
        result = import_od(in_zone("Asia/Kolkata"), given)
        assert_is_the_sample(result)
        assert noted(result, "converted to Asia/Kolkata") == (label != "Asia/Kolkata")


@pytest.mark.parametrize(("zone", "label"), [("Europe/Oslo", "UTC"), ("Etc/UTC", "Europe/Oslo")])
def test_the_hour_that_comes_twice_is_added(tmp_path, zone, label):
    hours = pd.date_range("2025-10-25 23:00Z", periods=3, freq="h").tz_convert(label)
    counts = pd.DataFrame({"time": hours, "from": "A", "to": "B_1", "trips": [4, 8, 16]})
    counts.to_csv(tmp_path / "counts.csv", index=False)
    counts.to_parquet(tmp_path / "counts.parquet")
    for path in tmp_path.iterdir():
        demand = import_od(in_zone(zone), path).demand
        assert (demand.edges[0], demand.counts[:, 0].tolist()) == (25 * HOUR, [1] * 4 + [6] * 4)
    with pytest.raises(InputError, match="appears twice"):
        import_od(in_zone(zone), counts.iloc[[0, 1, 1]])


def test_an_unknown_zone_matters_only_to_times_that_have_one(save):
    assert_is_the_sample(import_od(in_zone("Moon"), frame()))
    with pytest.raises(InputError, match="timezone 'Moon' is unknown"):
        import_od(in_zone("Moon"), save(changed(COUNTS, 1, 0, "2025-08-05T07:00Z")))


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("keys", [["date"], ["date", "hour", "origin"]])
def test_a_partitioned_dataset_keeps_its_columns(metro, tmp_path, keys, packed):
    days = pd.concat(frame().assign(date=dt.date(2025, 8, day), batch=day) for day in (4, 5, 6))
    days.to_parquet(path := tmp_path / "counts", partition_cols=keys, index=False)
    part = next(path.glob("date=2025-08-05/**/*.parquet"))
    pq.write_table(pq.ParquetFile(part).read().slice(0, 0), part.with_name("empty.parquet"))
    (path / "_SUCCESS").touch()
    path = shutil.make_archive(path, "zip", path) if packed else path
    with pytest.raises(InputError, match="several dates"):
        import_od(metro, path)
    result = import_od(metro, path, date="2025-08-05")
    assert_is_the_sample(result)
    assert noted(result, "empty.parquet")


def test_partitions_of_text_files(metro, save, tmp_path):
    (tmp_path / "loads").mkdir()
    for kind in ("week%20day", "sunday"):
        save(DEMAND, f"loads/service={kind}/part-0.csv")
    assert_is_the_demand(read_demand(metro, tmp_path / "loads", where={"service": "week day"}))


def test_columns_of_other_types_are_no_damage(metro, tmp_path):
    table = pa.table(FRAMES["periods"]().assign(month=pd.Period("2025-08"), span=pd.Interval(0, 1)))
    ids = pa.array([uuid.UUID(int=200 + n).bytes for n in range(4)], pa.uuid())
    extra = pa.array(["{}"] * 4, pa.json_() if hasattr(pa, "json_") else pa.string())
    pq.write_table(table.append_column("key", ids).append_column("extra", extra), tmp_path / "counts.parquet")
    assert_is_the_sample(import_od(metro, tmp_path / "counts.parquet", date="2025-08-05"))
