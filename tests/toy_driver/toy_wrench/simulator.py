"""The wrench's side of the protocol."""

from simulators import Simulator


class ToyDevice:
    period_s = 0.01
    busy = False

    def __init__(self, controller):
        self._controller = controller
        self._results = {}

    def tick(self):
        if cycle := self._controller.advance(self.period_s):
            number = len(self._results) + 1
            verdict = "OK" if cycle.ok else "NOK"
            counts = round(cycle.torque_nm * 100)
            self._results[f"GET {number}"] = f"RESULT {number} {counts} {verdict}"

    def attach(self, wire):
        unread = ""

        def receive(data):
            nonlocal unread
            *requests, unread = (unread + data.decode(errors="replace")).split("\n")
            for request in requests:
                reply = "IAM SIMULATOR" if request == "WHO" else self._results.get(request, "NONE")
                wire.send(f"{reply}\n".encode())

        return receive


SIMULATOR = Simulator(lambda workplace: ToyDevice(workplace.controller), port=7070)
