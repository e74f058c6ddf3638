"""Valid files, mutated: each is read correctly or refused with a message that names it."""

import numpy as np
import pytest
from files.samples import (
    COUNTS,
    DEMAND,
    FORMS,
    METRO,
    SECTIONS,
    changed,
    delimited,
    feed_tables,
    network_from,
)
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jaxrail.errors import InputError
from jaxrail.files.demand_file import read_demand
from jaxrail.files.gtfs import import_gtfs
from jaxrail.files.network_file import load_network
from jaxrail.files.od import import_od

seeded = settings(
    max_examples=150, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
forms = st.sampled_from([name for name in FORMS if "xlsx" not in name])
not_counts = st.sampled_from(["", "-3", "n/a", "NaN", "inf", "1..2", "12 34", "1_000", "5%", "=A1", "-", "1e99"])
splinters = st.sampled_from([b"", *(bytes([byte]) for byte in b',;\t\n"-.:09 _x=[\0\xe9\xff')])


@st.composite
def spliced(draw, text):
    data = text.encode()
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        data = data[:start] + draw(splinters) + data[start + draw(st.integers(0, 3)) :]
    return data


def read_or_refused(read, path):
    try:
        return read(path)
    except InputError as error:
        assert str(error).startswith(str(path))
        return None


@seeded
@given(st.lists(st.integers(0, 4_000_000), min_size=18, max_size=18), st.sampled_from([1, 8, 100, 1000]), forms)
def test_any_counts_in_any_form_are_exact_or_called_ambiguous(metro, save, numbers, divisor, form):
    counts = np.reshape(numbers, (3, 6)) / divisor
    counts = counts.round(2) if form == "decimal commas" else counts
    cells = [[int(count) if count.is_integer() else count for count in row] for row in counts.tolist()]
    rows = [DEMAND[0], *([row[0], *values] for row, values in zip(DEMAND[1:], cells, strict=True))]
    try:
        demand = read_demand(metro, [save(FORMS[form](rows))])
    except InputError as error:
        assert "ambiguous" in str(error)
    else:
        np.testing.assert_array_equal(demand.counts[:, list(SECTIONS.values())], counts)


@seeded
@given(st.integers(1, 3), st.integers(1, 6), not_counts, forms)
def test_a_bad_count_is_never_read(metro, save, row, column, cell, form):
    with pytest.raises(InputError, match=rf"(?i)row \d+, column '{DEMAND[0][column]}'"):
        read_demand(metro, [save(FORMS[form](changed(DEMAND, row, column, cell)))])


@seeded
@given(spliced(delimited(DEMAND)))
def test_damaged_demand_keeps_the_rows_that_are_intact(metro, save, data):
    if demand := read_or_refused(lambda path: read_demand(metro, [path]), save(data)):
        assert (np.diff(demand.edges) > 0).all() and (demand.counts >= 0).all()
        rows = demand.counts[:, list(SECTIONS.values())].tolist()
        for row in DEMAND[1:]:
            assert row[1:] in rows or f"\n{delimited([row])}".encode() not in data


@seeded
@given(spliced(delimited(COUNTS)))
def test_damaged_counts_account_for_every_intact_row(metro, save, data):
    if result := read_or_refused(lambda path: import_od(metro, path), save(data)):
        intact = sum(row[3] for row in COUNTS[1:] if f"\n{delimited([row])}".encode() in data)
        assert result.trips_placed >= intact
        assert result.trips_in == pytest.approx(result.trips_placed + sum(n for _, n in result.unplaced))


@seeded
@given(spliced(METRO))
def test_a_damaged_network_is_runnable_or_refused(save, data):
    if network := read_or_refused(load_network, save(data, "metro.toml")):
        assert np.isfinite(network.scheduled(0)).all()
        assert (network.fleet >= network.regular_units * network.round_trip).all()


FEED = feed_tables({"1": [("ABC", 1)], "2": [("BD", 1)]})


@seeded
@given(st.sampled_from(sorted(FEED)).flatmap(lambda name: st.tuples(st.just(name), spliced(delimited(FEED[name])))))
def test_a_damaged_feed_gives_a_valid_file_or_is_refused(save_feed, damage):
    if result := read_or_refused(import_gtfs, save_feed(FEED | dict([damage]))):
        assert network_from(result.toml).spec == result.network.spec
