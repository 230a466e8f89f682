"""Runs in the plane with a slider and a play button.

Every frame is computed beforehand, and written as SVG. matplotlib's own files would be many times
larger.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, StrictUndefined
from matplotlib.ticker import MaxNLocator

from kyfan._numerics.arrays import Vector, largest
from kyfan._numerics.inputs import as_array, as_count
from kyfan._tables.files import write_text
from kyfan._tables.text import number, printable
from kyfan.core.problem import Problem
from kyfan.errors import InputError
from kyfan.methods import Method
from kyfan.methods.solve import solve
from kyfan.plotting.appearance import COLORS, GREY, INK, PALE
from kyfan.plotting.plane import (
    choose_window,
    clip,
    cuts_of,
    field_arrows,
    is_drawn_to_scale,
    outline,
    planar,
)

#: The longer side of the picture, in units so fine that whole numbers place a point well enough.
SIDE = 1000
DASHES = ("none", "16 8", "4 7", "20 7 4 7")
#: Later cuts would only darken the picture.
MOST_CUTS = 40
#: Limits that keep a page small: the slider's values, and the iterations of all runs together.
MOST_VALUES, MOST_POINTS = 101, 50_000


class Track(NamedTuple):
    """A run: its iterates, their residuals if they are known, and its cuts by iteration."""

    name: str
    points: Vector
    residuals: Vector
    cuts: dict[int, tuple[Vector, Vector]]


class AnimationFrame(NamedTuple):
    """The problem and the runs at one value of the slider."""

    value: float | None
    run: Problem
    tracks: list[Track]


class View:
    """The map from a window of the plane to the picture, whose second axis points down."""

    def __init__(self, window: Vector) -> None:
        self.window, width = window, window[1] - window[0]
        shape = width / width.max() if is_drawn_to_scale(window) else np.ones(2)
        self.size = np.rint(SIDE * shape).astype(int)
        self._scale = self.size / width * [1, -1]

    def place(self, points: Any) -> Any:
        corner = [self.window[0, 0], self.window[1, 1]]
        with np.errstate(over="ignore"):
            placed = (np.reshape(points, (-1, 2)) - corner) * self._scale
        return np.rint(placed.clip(-1e6, 1e6)).astype(int)

    def text(self, points: Any) -> str:
        return " ".join(f"{x},{y}" for x, y in self.place(points))

    def ticks(self, axis: int) -> list[tuple[int, str]]:
        low, high = self.window[:, axis]
        values = [v for v in MaxNLocator(5).tick_values(low, high) if low <= v <= high]
        return [(self.place([v, v])[0, axis], number(v, 6)) for v in values]

    def arrows(self, tails: Vector, arrows: Vector) -> str:
        """One path for all, with two barbs at each tip."""
        starts, parts = self.place(tails), []
        for (x, y), (u, v) in zip(starts, self.place(tails + arrows) - starts, strict=True):
            barb = -complex(u, v) * min(0.45, 11 / (np.hypot(u, v) or 1))
            a, b = barb * np.exp(0.45j), barb * np.exp(-0.45j)
            parts.append(f"M{x} {y}l{u} {v}m{a.real:.0f} {a.imag:.0f}L{x + u} {y + v}")
            parts.append(f"l{b.real:.0f} {b.imag:.0f}")
        return "".join(parts).replace(" -", "-")


def render(
    frames: list[AnimationFrame], name: str, labels: Sequence[str] | None, window: Vector
) -> str:
    """Return the HTML of the frames. Those that look alike share one drawing of the problem."""
    view = View(window)
    grounds: dict[tuple[str, ...], int] = {}
    shown = []
    for i, frame in enumerate(frames):
        if not i or _statement(frame.run) != _statement(frames[i - 1].run):
            polygon = outline(frame.run.region, window)
            tails, arrows, _ = field_arrows(frame.run, window, polygon)
            drawing = view.text(polygon), view.arrows(tails, arrows)
        names = [track.name for track in frame.tracks] if labels is None else labels
        solution = frame.run.solution
        shown.append(
            {
                "value": "" if frame.value is None else number(frame.value, 4),
                "ground": grounds.setdefault(drawing, len(grounds)),
                "title": printable(frame.run.name),
                "star": "" if solution is None else view.text(solution),
                "tracks": [
                    _drawn_track(view, polygon, track, j, printable(str(names[j])))
                    for j, track in enumerate(frame.tracks)
                ],
            }
        )
    source = Path(__file__).with_name("animation.html").read_text(encoding="utf-8")
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(source)
    html = template.render(
        frames=shown,
        grounds=grounds,
        name=printable(name),
        view=view,
        last=max((len(track.points) - 1 for frame in frames for track in frame.tracks), default=0),
        colors={"ink": INK, "grey": GREY, "pale": PALE, "star": COLORS[4]},
    )
    # A blank or indented line would end the HTML if it were pasted into Markdown.
    return " ".join(filter(None, map(str.strip, html.splitlines())))


def _statement(run: Problem) -> tuple[int, ...]:
    """What two frames must have in common to share their drawing of the set and the field."""
    return id(run.f), id(run.set), id(run.weights)


def _drawn_track(
    view: View, polygon: Vector, track: Track, index: int, name: str
) -> dict[str, Any]:
    cuts = list(track.cuts.items())[:MOST_CUTS]
    return {
        "name": name,
        "color": COLORS[index % len(COLORS)],
        "dashes": DASHES[index % len(DASHES)],
        "points": view.text(track.points).split(),
        "residuals": [f"{residual:.1e}" for residual in track.residuals],
        "cuts": [(k, view.text(clip(polygon, -w, -float(w @ z)))) for k, (w, z) in cuts],
    }


@dataclass(frozen=True)
class Animation:
    """A piece of HTML that needs no kernel and no network. A notebook shows it."""

    html: str = field(repr=False)

    def _repr_html_(self) -> str:
        return self.html

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as a page of its own."""
        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"Cannot write {path}: an animation's name ends in .html.")
        head = (
            '<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>Animation</title>\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        )
        write_text(path, f"{head}{self.html}\n</html>\n")


def animate(
    problem: Any,
    *methods: Any,
    slider: Mapping[str, Any] | None = None,
    x0: Any = None,
    iterations: int = 30,
    labels: Sequence[str] | None = None,
    limits: Any = None,
) -> Animation:
    """Play the iterates of methods on a problem in two variables, and slide one parameter.

    The picture is that of `plot_problem`. With a `slider`, each of `problem`, `methods` and `x0`
    may be a function of the slider's value. A method's class is one, whose argument is its step.

    Parameters
    ----------
    problem
        The problem. Its `solution`, if it has one, is marked with a star.
    methods
        Each is a method, a method's name, or an array of your own iterates, one a row.
    slider
        One name and its values, such as `{"λ": [0.1, 0.2, 0.3]}`.
    x0
        The start. The default is that of `solve`.
    iterations
        The most iterations that a method takes.
    labels
        The names in the legend. The default is the methods' names.
    limits
        ((left, right), (bottom, top)). The default shows all of a bounded set, and the runs
        as long as they do not run away.

    Returns
    -------
    Animation
        A notebook shows it, and its `save(path)` writes a page.

    Notes
    -----
    A slider has 2 to 101 values, and all the runs together may take 50,000 iterations. A method's
    residual and its first 40 cuts are shown. Every frame is stored as SVG: twelve runs of 60
    iterations take about 25 kB, and each different problem adds about 6 kB. Without JavaScript the
    first frame shows.
    """
    iterations, (name, values) = as_count("iterations", iterations), _slider(slider)
    if not methods and slider is None:
        raise InputError("Nothing would move. Give a method, or a slider.")
    labels = [labels] if isinstance(labels, str) else labels
    if labels is not None and len(labels) != len(methods):
        raise InputError(f"There are {len(labels)} labels for {len(methods)} methods.")
    _require_few(len(values) * len(methods) * iterations)
    frames = []
    for value in values:
        stated, start = _at(value, "problem", problem), _at(value, "x0", x0)
        run = planar(stated)
        if start is None and stated.start is None:
            start = run.project(np.zeros(2))
        chosen = [_at(value, "A method", method) for method in methods]
        frames.append(
            AnimationFrame(value, run, [_track(stated, run, m, start, iterations) for m in chosen])
        )
    _require_few(sum(len(track.points) - 1 for frame in frames for track in frame.tracks))
    return Animation(render(frames, name, labels, _window(frames, limits)))


def _slider(slider: Any) -> tuple[str, list[Any]]:
    if slider is None:
        return "", [None]
    if not isinstance(slider, Mapping) or len(slider) != 1:
        raise InputError('slider must be one name and its values, such as {"λ": [0.1, 0.2]}.')
    ((name, values),) = slider.items()
    if not 2 <= as_array("The slider's values", values, ndim=1).size <= MOST_VALUES:
        raise InputError(f"A slider takes from 2 to {MOST_VALUES} values.")
    return str(name), np.asarray(values).tolist()


def _require_few(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(
            f"That is {count:,} iterates, and an animation holds {MOST_POINTS:,}. "
            "Ask for fewer iterations, or give the slider fewer values."
        )


def _at(value: Any, name: str, given: Any) -> Any:
    """An argument at one value of the slider, of which it may be a function."""
    if not callable(given):
        return given
    if value is None:
        raise InputError(
            f"{name} is a function or a class, but there is no slider to call it with."
        )
    return given(value)


def _track(problem: Problem, run: Problem, method: Any, start: Any, iterations: int) -> Track:
    if isinstance(method, Method | str):
        result = solve(
            problem, start, method=method, max_iter=iterations, trace=True, progress=False
        )
        history = result.history
        return Track(result.method, history["x"], history["residual"], cuts_of(run, result))
    try:
        points = np.array(method, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (2,) or not len(points) or not np.isfinite(points[0]).all():
        raise InputError(
            f"Expected a method, its name, or iterates in two columns, not {method!r:.60}."
        )
    # A run that overflows is shown as far as it got.
    finite = np.logical_and.accumulate(np.isfinite(points).all(axis=1))
    return Track("iterates", points[finite], np.empty(0), {})


def _window(frames: list[AnimationFrame], limits: Any) -> Vector:
    """One view for all frames, in which a run that diverges does not shrink the rest to a dot."""
    paths = [track.points for frame in frames for track in frame.tracks]
    marks = [frame.run.solution for frame in frames if frame.run.solution is not None]
    marks += [path[0] for path in paths]
    # A run whose last step is shorter than its first is settling, and is shown to its end.
    marks += [p[-1] for p in paths if len(p) > 1 and largest(p[-1] - p[-2]) < largest(p[1] - p[0])]
    if paths:
        seen, points = np.array(marks), np.vstack(paths)
        radius = largest(np.ptp(seen, axis=0)) or largest(seen) or 1.0
        near = (points >= seen.min(axis=0) - radius) & (points <= seen.max(axis=0) + radius)
        marks += list(points[near.all(axis=1)])
    regions = {id(frame.run.set): frame.run.region for frame in frames}.values()
    windows = np.array([choose_window(region, marks, limits) for region in regions])
    return np.array([windows[:, 0].min(axis=0), windows[:, 1].max(axis=0)])
