"""What a heading says that its column holds."""

import re
from functools import lru_cache

from jaxrail.network.wording import bare_letters

_HEADINGS = {
    "date": "date day servicedate serviceday businessdate traveldate datum fecha data jour дата 日期 日付",
    "time": "time timeslot slot hour hours hr hourofday timeofday period timeperiod interval timeinterval "
    "timeband timerange timestamp datetime start starttime begin fromtime timefrom slotstart periodstart "
    "intervalstart starthour entrytime entryhour zeit uhrzeit stunde hora heure ora время час 时间 时段 時間",
    "end": "end endtime until totime timeto slotend periodend intervalend endhour",
    "origin": "origin from entry source orig o board boarding von origen origine origem откуда 起点 进站",
    "destination": "destination to exit target dest d alight alighting nach destino destinazione куда 终点 出站",
    "section": "section segment link fromto abschnitt tramo перегон 区间 断面",
    "line": "line route linie linea ligne linha линия 线路",
    "count": "count counts passengers passenger pax trips tripcount riders ridership num number n demand "
    "load flow volume value people persons journeys passengercount numberoftrips numberofpassengers "
    "numtrips anzahl fahrgaste viajeros pasajeros viajes voyageurs passageiros пассажиры 客流 客流量 人数",
    "total": "total totals grandtotal sum summe gesamt итого 合计 总计 合計 합계 총계",
}
# These yield to the headings above, and must fit the cells below them.
_LIKELY_HEADINGS = {
    "date": "날짜 일자 수송일자 사용일자 기준일자",
    "time": "시간 시간대 時段 时间段",
    "origin": "승차역 출발역 進站",
    "destination": "하차역 도착역",
    "station": "station stop stn ptcode nlc estacion estacao stazione gare bahnhof haltestelle станция "
    "역 역명 지하철역 역번호 车站 車站 站点 站名 駅 駅名",
    "entries": "entries in on ons tapin tapins boardings boarders entradas entrees einsteiger вход "
    "승차 승차인원 승차총승객수 进站量 进站人数 乗車 乗車人員",
    "exits": "exits out off offs tapout tapouts alightings alighters salidas saidas sorties aussteiger выход "
    "하차 하차인원 하차총승객수 出站量 出站人数 降車 降車人員",
    "count": "afluencia 인원 승객수 人次",
}
_ROLE, _LIKELY_ROLE = (
    {bare_letters(word): role for role, words in headings.items() for word in words.split()}
    for headings in (_HEADINGS, _LIKELY_HEADINGS)
)
_ROLE |= {"totaltrips": "count"}
# A right guess at a code page shows these, even where the stations go by Latin codes.
FOREIGN_HEADINGS = [
    word
    for words in (*_HEADINGS.values(), *_LIKELY_HEADINGS.values())
    for word in words.split()
    if len(word) > 1 and not word.isascii()
]
_START_OR_END = re.compile(r"(start|end)(station|stop|stn)(id|name|code)?")
_UNIT = re.compile(r"[(\[].*[)\]]")
_STATION_SUFFIX = re.compile(r"(station|stop|stn)?(id|name|code)?$")
_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])")

_ENTERING = {"origin", "orig", "from", "entry", "ent", "start", "source", "board", "boarding", "in", "tapin", "checkin"}
_LEAVING = {"destination", "dest", "to", "exit", "ex", "end", "alight", "alighting", "out", "tapout", "checkout"}
_PLACE = {"station", "stn", "stop"}
_LABEL = {"id", "name", "code", "complex", "nlc", "asc", "no"}
_CLOCK = {"time", "timestamp", "datetime", "hour", "slot", "period", "interval"}
PEOPLE_WORDS = {"ridership", "passengers", "trips", "riders", "journeys", "pax", "count", "taps"}
_OTHER_THINGS = {
    *("latitude", "longitude", "lat", "lon", "point", "zone", "line", "type", "class", "category", "order"),
    *("sequence", "duration", "minutes", "km", "distance", "factor", "share", "percent", "train", "trains", "peak"),
}


def words_of(text: str) -> list[str]:
    """The words of `Day of Week`, `DAY_TYPE` or `TravelDate`, as `bare_letters`."""
    return [letters for word in _WORD_BREAK.split(text[:200]) if (letters := bare_letters(word))]


@lru_cache(maxsize=4096)
def role_of(heading: str) -> str | None:
    """`origin` for "Origin Station", `count` for "Passengers (total)", and so on."""
    letters = bare_letters(_UNIT.sub("", heading[:200]))
    if match := _START_OR_END.fullmatch(letters):
        return "origin" if match[1] == "start" else "destination"
    return _ROLE.get(letters) or _ROLE.get(_STATION_SUFFIX.sub("", letters, count=1))


@lru_cache(maxsize=4096)
def likely_role(heading: str) -> str | None:
    """The role of any heading, going by its words: `count` for "Estimated Average Ridership"."""
    bare = _UNIT.sub("", heading[:200])
    if role := role_of(heading) or _LIKELY_ROLE.get(bare_letters(bare)):
        return role
    words = set(words_of(bare))
    enters, leaves = bool(words & _ENTERING), bool(words & _LEAVING)
    if words & _OTHER_THINGS or (enters and leaves):
        return None
    if gates := words & {"entries", "exits", "boardings", "alightings", "boarders", "alighters"}:
        return _LIKELY_ROLE[gates.pop()] if len(gates) == 1 else None
    if words & {*PEOPLE_WORDS, "volume", "load"} and not words & _LABEL:
        return "entries" if enters else "exits" if leaves else "count"
    if words & _CLOCK:
        return ("end" if "end" in words else None) if leaves else "time"
    if "date" in words:
        return None if leaves else "date"
    if words & (_PLACE | _LABEL) and (enters or leaves):
        return "origin" if enters else "destination"
    return "station" if words & _PLACE else None


def says_total(label: str) -> bool:
    """Whether a label such as "Total" or "System total" marks a sum of other rows."""
    return role_of(label) == "total" or any(_ROLE.get(word.removeprefix("sub")) == "total" for word in words_of(label))


def gates_named(label: str) -> set[str]:
    """The gates that the words of a label such as "Exit by card" or "IN-3" speak of."""
    return {gate for word in words_of(label) if word not in ("from", "to") and (gate := gate_of(word))}


def gate_of(label: str) -> str | None:
    """`entries` or `exits`, for a label such as "IN", "Exit" or "Station_Entries"."""
    gates = {"origin": "entries", "entries": "entries", "destination": "exits", "exits": "exits"}
    return gates.get(likely_role(label) or "") if len(label) > 1 or not label.isascii() else None
