"""Real streets: skin effect, resonance, neighbours, ripple control and a shared neutral."""

# ruff: noqa: F401
from pqmeter.grid.streets.kinds import KINDS, UNKNOWABLE, street
from pqmeter.grid.streets.neighbours import Neighbour, Neighbourhood, RippleControl
from pqmeter.grid.streets.network import Distribution, Feeder
from pqmeter.grid.streets.simulator import Street
