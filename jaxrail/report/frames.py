"""One moment of a day as a picture: each line with its trains, their loads and the queues.

Pillow draws it in a few milliseconds. A figure of matplotlib's would take longer than a hundred steps.
"""

import functools
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from jaxrail.network.clock import format_clock
from jaxrail.network.network import Network
from jaxrail.report.style import BLUE, GREY, ORANGE, VERMILION
from jaxrail.sim.state import State

# Pixels. Video codecs want the picture's sides to be even.
_WIDTH, _MARGIN, _HEADER, _LINE_HEIGHT = 1120, 60, 48, 192
_TRACK, _TRAIN_HEIGHT, _LONGEST_TRAIN, _TALLEST_QUEUE = 24, 12, 44, 44
# The tallest bar stands for this many loads of the longest train. Bars grow with the square root of their queue.
_TRAINLOADS = 16


@functools.cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"), size)


def _fitted(text: str, size: int, width: float) -> str:
    while len(text) > 2 and _font(size).getlength(text) > width:
        text = text[:-2] + "…"
    return text


def _places(network: Network, line: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The x and y of each of a line's platforms, with the way out on top, and the space between stations."""
    stations = (network.last[line] - network.first[line] + 1) // 2
    x, spacing = np.linspace(_MARGIN, _WIDTH - _MARGIN, stations, retstep=True)
    middle = _HEADER + (line + 0.55) * _LINE_HEIGHT
    return np.concatenate([x, x[::-1]]), middle + np.repeat([-_TRACK, _TRACK], stations), float(spacing)


@functools.lru_cache(maxsize=4)
def _background(network: Network, names: tuple[str, ...], line_names: tuple[str, ...]) -> Image.Image:
    """The names are arguments because networks that differ only in them are equal."""
    image = Image.new("RGB", (_WIDTH, _HEADER + network.lines * _LINE_HEIGHT), "white")
    draw, left = ImageDraw.Draw(image), _WIDTH - 460.0
    for colour, meaning in ((BLUE, "load of a train"), (VERMILION, "full train"), (ORANGE, "people waiting")):
        draw.rectangle((left, 18, left + 12, 30), colour)
        draw.text((left + 18, 24), meaning, "black", _font(13), "lm")
        left += _font(13).getlength(meaning) + 50
    for line, name in enumerate(line_names):
        x, y, spacing = _places(network, line)
        draw.text((16, _HEADER + line * _LINE_HEIGHT + 6), name, "black", _font(15))
        draw.line(list(zip(x, y, strict=True)), GREY, 2)
        for across, down in zip(x, y, strict=True):
            draw.ellipse((across - 3, down - 3, across + 3, down + 3), "white", GREY, 2)
        for number, across in enumerate(x[: len(x) // 2]):
            # On a long line the names take turns at two heights, which doubles their room.
            turn, room = (8 - 16 * (number % 2), 2 * spacing) if spacing < 2 * _MARGIN else (0, 2 * _MARGIN)
            label = _fitted(names[network.first[line] + number], 11, min(room, 2 * _MARGIN) - 6)
            draw.text((across, y.mean() - turn), label, "black", _font(11), "mm")
    return image


def _draw_queues(draw: ImageDraw.ImageDraw, network: Network, state: State, line: int) -> None:
    own = network.line == line
    share = np.asarray(state.waiting)[own] / (_TRAINLOADS * network.capacity * network.max_units)
    x, y, _ = _places(network, line)
    for across, down, back, size in zip(x, y, network.is_back[own], np.sqrt(share.clip(0, 1)), strict=True):
        if height := round(size * _TALLEST_QUEUE):
            top = down + 9 if back else down - 9 - height
            draw.rectangle((across - 4, top, across + 4, top + height), ORANGE)


def _draw_trains(draw: ImageDraw.ImageDraw, network: Network, state: State, line: int) -> None:
    own = np.flatnonzero(network.line == line)
    x, y, spacing = _places(network, line)
    for age in range(network.offset[own[-1]] + 1):
        # The train's newest departure says how late it is and how full.
        platform = own[np.searchsorted(network.offset[own], age, "right") - 1]
        row, units = network.offset[platform] - age - 1, float(state.dispatched[-1 - age, line])
        under_way = age * network.headways[line] - float(state.departure_delay[row, platform])
        if not units or under_way > network.phase[own[-1]]:
            continue
        across, down = (np.interp(under_way, network.phase[own], values) for values in (x, y))
        half = min(_LONGEST_TRAIN, spacing) * units / network.max_units / 2
        left, top, bottom = across - half, down - _TRAIN_HEIGHT / 2, down + _TRAIN_HEIGHT / 2
        full = min(float(state.boarded[row, platform]) / (units * network.capacity), 1)
        draw.rectangle((left, top, across + half, bottom), "white")
        if full > 0:
            draw.rectangle((left, top, left + 2 * half * full, bottom), VERMILION if full > 0.999 else BLUE)
        draw.rectangle((left, top, across + half, bottom), outline="black")


def frame(network: Network, state: State) -> np.ndarray:
    """RGB pixels `[row, column, 3]`, as of the last dispatch. The queues are those that the next trains will meet."""
    image = _background(network, tuple(map(network.station_name, network.station)), network.line_names).copy()
    draw, time = ImageDraw.Draw(image), network.start_time + (int(state.slot) - 1) * network.headway
    draw.text((16, 24), f"{network.name}  {format_clock(time)}", "black", _font(18), "lm")
    for line in range(network.lines):
        _draw_queues(draw, network, state, line)
        _draw_trains(draw, network, state, line)
    return np.array(image)
