"""A station on MQTT: its outbox, status and commands. docs/mqtt.md describes the topics."""

from station.mqtt._commands import STOPS
from station.mqtt._publisher import Publisher
from station.mqtt._republish import Republication
from station.mqtt._requests import Action, RefusedError, ScanCommand
from station.mqtt.broker import Broker

__all__ = ["STOPS", "Action", "Broker", "Publisher", "RefusedError", "Republication", "ScanCommand"]
