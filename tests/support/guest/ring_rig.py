"""The App and the real chain, on a board whose frames pass through a FrameRing of the Pico's size."""

from array import array

import device_rig

from pqfirmware.app import App
from pqfirmware.board_parts import FrameRing


class Ring(FrameRing):
    head = 0

    def backlog(self):
        return self.waiting

    def convert(self, frames):
        for code in frames:
            self.ring[self.head] = code
            self.head = (self.head + 1) % len(self.ring)
        self.arrived(len(frames) // self.channels)


def measure(frames, settings, late_frames=0):
    """Returns the files. The main loop stays `late_frames` behind the ADC."""
    board, ring = device_rig.Board(**settings), Ring(memoryview(array("h", range(18432))))
    board.start, board.take_lost, board.peek = ring.set_channels, ring.take_lost, ring.peek
    board.backlog, board.read_into = ring.backlog, ring.read_into
    board.ring_frames = len(ring.ring) // (6 if settings["layout"] == "3u3i" else 2)
    app = App(board)
    app.set_clock(1800000000)
    size = 256 * ring.channels
    for first in range(0, len(frames), size):
        ring.convert(frames[first : first + size])
        board.ms += 20
        while ring.waiting >= late_frames + app.measurement.block_frames:
            app.step()
        while not late_frames and app.step():
            pass
    app.close()
    return device_rig.contents_of(board.data_dir)
