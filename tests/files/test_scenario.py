import numpy as np
import pytest

from jaxrail.errors import InputError
from jaxrail.files.scenario_file import read_scenario
from jaxrail.network.demand import Demand

HOUR = 3600
MATCH = '[[surges]]\nstation = "bridge, north"\nfrom = "07:30"\nto = "08:30"\npassengers = 600\n'
STRIKE = '[[surges]]\nline = "Blue"\nfrom = "07:15"\nto = "07:45"\nfactor = 3\nforeseen = true\n'


@pytest.fixture
def demand(metro):
    return Demand(np.array([7.0, 8.0]) * HOUR, 100.0 * metro.has_section[None], "level")


def added(demand, surged, hours):
    times = np.full(10, hours * HOUR)
    return surged.arrived_by(times) - demand.arrived_by(times)


def test_extra_passengers_share_the_sections_that_leave_a_station(metro, save, demand):
    surged = read_scenario(metro, save(MATCH, "match.toml")).apply(metro, demand)
    leaving = np.isin(np.arange(10), [1, 4, 6])
    for hours, each in [(7.5, 0), (8, 100), (9, 200)]:
        np.testing.assert_allclose(added(demand, surged, hours), each * leaving, atol=1e-9)
    assert surged.description == "level, with scenario match"


def test_a_station_of_one_line(metro, save, demand):
    surged = read_scenario(metro, save(MATCH + 'line = "red"')).apply(metro, demand)
    np.testing.assert_allclose(added(demand, surged, 9), [0, 300, 0, 0, 300, 0, 0, 0, 0, 0], atol=1e-9)


@pytest.mark.parametrize("text", [MATCH + STRIKE, STRIKE + MATCH])
def test_a_forecast_knows_only_foreseen_surges(metro, save, demand, text):
    scenario = read_scenario(metro, save(text))
    forecast, real = scenario.apply(metro, demand, foreseen_only=True), scenario.apply(metro, demand)
    np.testing.assert_allclose(added(demand, forecast, 9), [0, 0, 0, 0, 0, 0, 100, 0, 100, 0], atol=1e-9)
    np.testing.assert_allclose(added(demand, real, 9), [0, 200, 0, 0, 200, 0, 300, 0, 100, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            STRIKE + MATCH.replace("bridge, north", "Dok"),
            "number 2: .* no station 'Dok'; did you mean 'Dock'",
        ),
        (STRIKE.replace("Blue", "Pink"), "no line 'Pink'"),
        (STRIKE + 'station = "A"', "station A is not on line Blue"),
        (STRIKE.replace('line = "Blue"', ""), "needs a station, a line or both"),
        (STRIKE.replace("factor = 3", ""), "needs a factor"),
        (STRIKE.replace("factor = 3", "factor = -3"), "factor: should be greater"),
        (STRIKE.replace("07:45", "07:00"), "not after"),
        (STRIKE.replace("07:", "01:"), "before the first departure"),
        (STRIKE.replace("foreseen", "forseen"), "did you mean 'foreseen'"),
        (STRIKE.replace("surges", "surge"), "did you mean 'surges'"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_wrong_scenarios(metro, save, text, message):
    with pytest.raises(InputError, match=f"day.toml: .*{message}"):
        read_scenario(metro, save(text, "day.toml"))
