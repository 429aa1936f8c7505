"""The real service, with simulated tools in processes of their own and a crew that works it."""

from station.demo._demo import Demo
