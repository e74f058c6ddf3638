"""The curves as TensorBoard events: a run for each member, and a step for each check."""

import time
from pathlib import Path

from jaxrail.errors import InputError
from jaxrail.stages.sweep.curves import Point
from jaxrail.storage import atomic


def require_event_library() -> None:
    try:
        import tensorboardX  # noqa: F401
    except ImportError:
        raise InputError('TensorBoard events need tensorboardX; install jaxrail with the extra "tensorboard"') from None


def write_event(folder: Path, per_epoch: int, point: Point) -> None:
    """A file to a point, so that resumed runs and the jobs of an array neither repeat one nor lose one."""
    from tensorboardX.proto.event_pb2 import Event
    from tensorboardX.record_writer import RecordWriter

    step = round(point["epoch"] * per_epoch)
    path = folder / f"member-{point['member']:03d}" / f"events.out.tfevents.{step:06d}"
    if path.exists():
        return
    event = Event(wall_time=time.time(), step=step)
    for name, value in point.items():
        if name != "member":
            event.summary.value.add(tag=name, simple_value=value)
    # TensorBoard follows any file with "tfevents" in its name, so the scratch file is made outside the runs.
    with atomic(path, scratch_folder=folder.parent) as scratch:
        writer = RecordWriter(str(scratch))
        writer.write(event.SerializeToString())
        writer.close()
