"""Steers MicroPython's garbage collector, which never moves an object and fills the heap from its start."""

import gc
import sys
from array import array

from micropython import const
from uctypes import addressof

_BUILDING_GARBAGE_BYTES = const(8192)
_LARGEST_HOLE_BYTES = const(1024)
_MOST_FILLINGS = const(48)
_PLUGS = const(144)
_AMPLE_BYTES = const(40_000)
_SETTLING_TURNS = const(60)  # by then the start's values have been replaced, and have left their holes

_FILLER = array("f", [0] * 8)  # its sum leaves two blocks of garbage for each
_open_from = 0  # the address where the packed part ends
_plugs: tuple = ()
_turns_to_plug = 0


def pack() -> None:
    """While the meter is built, collect often, so that it ends up in one piece at the heap's start."""
    global _open_from, _plugs, _turns_to_plug
    _open_from, _plugs, _turns_to_plug = 0, (), 0
    gc.threshold(_BUILDING_GARBAGE_BYTES)  # type: ignore[attr-defined]


def keep_end_clear() -> None:
    """Values that outlive a window stay where they were made, and cut up the free room. So collect early."""
    global _open_from, _turns_to_plug
    gc.collect()
    _turns_to_plug = _SETTLING_TURNS
    try:
        _open_from = addressof(bytearray(_LARGEST_HOLE_BYTES))
    except MemoryError:
        _open_from = 0  # no part of this heap is open
    # The threshold counts functions' frames too, which are freed at once. They are about half of it all.
    gc.threshold(gc.mem_free())  # type: ignore[attr-defined]


def _plug() -> None:
    """Stops the first holes for good, since they are the dearest, and all if the heap can spare them."""
    global _plugs
    gc.collect()
    for _ in range(max(_PLUGS, (gc.mem_free() - _AMPLE_BYTES) // 16)):  # type: ignore[attr-defined]
        _plugs = (_plugs,)
        if id(_plugs) >= _open_from:
            return


def tend() -> None:
    """For the start of each turn."""
    global _open_from, _turns_to_plug
    if _turns_to_plug:
        _turns_to_plug -= 1
        if not _turns_to_plug:
            _plug()
    # Each search for room starts at the first free block, and crossing the packed part takes 80 000 cycles.
    # So its holes are filled with garbage. A new float takes the first free block.
    for _ in range(_MOST_FILLINGS):
        if id(_FILLER[0]) >= _open_from:
            return
        sum(_FILLER)
    _open_from = id(_FILLER[0])


def _after_its_imports(name: str, modules: list, unseen: dict) -> None:
    module = unseen.pop(name, None)
    if module:
        for value in module.__dict__.values():
            # A function has its module's globals, a class its module's name, and a module its own.
            home = getattr(value, "__globals__", {}).get("__name__") or getattr(value, "__module__", None)
            _after_its_imports(home or getattr(value, "__name__", ""), modules, unseen)
        modules.append(module)


def marking_order(last: list) -> dict:
    """Locals to run the meter under, with `eval`, so that a garbage collection takes one pass and not two.

    The collector marks depth first on a stack of 64, and goes over the heap again if that overflows, as it
    does from a module with many imports. It starts from the current locals: here, a few modules at a time,
    each after those that it imports, and then `last`.
    """
    modules: list = []
    unseen = dict(sys.modules)
    for name in sys.modules:
        _after_its_imports(name, modules, unseen)
    order: tuple = (last,)
    while modules:
        order = (order,) + tuple(modules[-5:])
        del modules[-5:]
    return {"order": order}
