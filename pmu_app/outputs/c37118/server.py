"""The output that serves frames to clients over TCP and UDP, and sends them unasked to one UDP destination."""

import contextlib
import functools
import selectors
import socket
import threading
import time
from collections.abc import Callable, Sequence

from drivers.c37118.frames import Command, Kind
from drivers.errors import InputError
from pmu_app.measurement.measurement import Measurement
from pmu_app.measurement.update import Update
from pmu_app.outputs.c37118 import sockets
from pmu_app.outputs.c37118.clients import Client, Gone, TcpClient
from pmu_app.outputs.c37118.complaints import Complaints
from pmu_app.outputs.c37118.concentrator import Concentrator

SILENT_S = 30.0
"""A client that neither takes data nor sends a command for this long is dropped."""
_MOST_GARBAGE_BYTES = 2048
_UDP_CONFIGURATION_S = 10.0
_UNPACED_PATIENCE_S = 2.0
_CONFIGURATIONS: dict[int, Kind] = {
    Command.SEND_CFG1: Kind.CFG1,
    Command.SEND_CFG2: Kind.CFG2,
    Command.SEND_CFG3: Kind.CFG3,
}


class Server:
    """Frames are sent from the output's thread. A second thread accepts clients and reads commands."""

    def __init__(
        self,
        address: str | None,
        measurement: Measurement,
        say: Callable[[str, bool], None],
        others: Sequence[Measurement] = (),
    ) -> None:
        """With `others`, it is a common output of all these points."""
        options = measurement.settings.stream
        self._most_clients, self._is_paced = options.max_clients, measurement.info.paced
        self._is_udp_on_command = options.udp_on_command
        if options.udp_on_command and not (options.udp and address is not None):
            raise InputError("stream.udp_on_command needs both a TCP port, for the commands, and a UDP receiver.")
        self._pmus, self._id_code = Concentrator([measurement, *others]), options.id_code
        self._clients: list[Client] = []
        self._complaints = Complaints(say)
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._failure: Exception | None = None
        self._udp_configured_at: float | None = None
        self._thread: threading.Thread | None = None
        self.port: int | None = None
        self.outlasts_its_run = False
        """Then `close` does nothing, and `follow` takes it and its clients to the next run."""
        with contextlib.ExitStack() as stack:
            self._udp = Client(*sockets.udp_sender(options.udp, stack), options.id_code) if options.udp else None
            self._selector = stack.enter_context(selectors.DefaultSelector())
            if address is not None:
                self._listener = stack.enter_context(sockets.listen(address))
                self._selector.register(self._listener, selectors.EVENT_READ, self._accept)
                host, self.port = self._listener.getsockname()[:2]
                say(f"Serving C37.118.2 on {host}:{self.port} with ID code {options.id_code}.", False)
                # A receiver on this computer may need that port for itself.
                if options.commanded_udp and not (self._udp and self._udp.peer[1] == self.port):
                    self._listen_for_udp(stack)
                self._thread = threading.Thread(target=self._serve, name="pmu C37.118 commands", daemon=True)
                self._thread.start()
            self._resources = stack.pop_all()

    @property
    def client_count(self) -> int:
        return len(self._clients)

    def handle(self, update: Update) -> None:
        self.take(0, update)

    def take(self, place: int, update: Update | None) -> None:
        if self._failure:
            raise self._failure
        with self._lock:
            is_relaid, frames = self._pmus.take(place, update)
            encoded = functools.cache(lambda version: [frame.encoded(version) for frame in frames])
            for client in [client for client in self._clients if client.is_streaming and (frames or is_relaid)]:
                news = [self._configuration(client, client.configuration)] if is_relaid else []
                self._send(client, news + ([] if self._commands_udp(client) else encoded(client.reader.version)))
            commanding = [each for each in self._clients if each.is_streaming and self._commands_udp(each)]
            if self._udp and commanding:
                self._udp.send(encoded(min(each.reader.version for each in commanding)))
            elif self._udp and (frames or is_relaid) and not self._is_udp_on_command:
                self._send_unasked(self._udp, encoded(1), is_relaid)
            if remark := self._pmus.encoders[place].take_remark():
                self._complaints.once(remark)
        if not self._is_paced:
            self._wait_for_clients()

    def follow(self, measurement: Measurement, say: Callable[[str, bool], None]) -> None:
        """A new run of the same source."""
        with self._lock:
            self._complaints.say, self._is_paced, self.outlasts_its_run = say, measurement.info.paced, False
            self._pmus.encoders[0].forget_the_run()

    def close(self) -> None:
        if self.outlasts_its_run:
            return
        self._closing.set()
        if self._thread:
            self._thread.join()
        for client in list(self._clients):
            self._drop(client, "")
        self._resources.close()
        self._complaints.tell_counts(is_last=True)

    def _wait_for_clients(self) -> None:
        """A full-speed replay would otherwise outrun even a prompt client."""
        deadline = time.monotonic() + _UNPACED_PATIENCE_S
        while any(client.queued for client in self._clients) and time.monotonic() < deadline:
            time.sleep(0.001)
            with self._lock:
                for client in list(self._clients):
                    self._send(client, [])

    def _listen_for_udp(self, stack: contextlib.ExitStack) -> None:
        try:
            receiver = stack.enter_context(sockets.listen_beside(self._listener))
        except OSError as error:
            self._complaints.once(f"Commands are taken over TCP only. UDP port {self.port}: {error.strerror}.")
        else:
            self._selector.register(receiver, selectors.EVENT_READ, lambda: self._receive_datagram(receiver))

    def _is_at_receiver(self, client: Client) -> bool:
        """Whether it has connected from the computer that the UDP stream goes to."""
        return isinstance(client, TcpClient) and self._udp is not None and client.peer[0] == self._udp.peer[0]

    def _commands_udp(self, client: Client) -> bool:
        return self._is_udp_on_command and self._is_at_receiver(client)

    def _configuration(self, client: Client, kind: Kind) -> bytes:
        return self._pmus.configuration(kind).encoded(client.reader.version)

    def _send_unasked(self, receiver: Client, frames: list[bytes], is_relaid: bool) -> None:
        now = time.monotonic()
        if is_relaid or self._udp_configured_at is None or now - self._udp_configured_at > _UDP_CONFIGURATION_S:
            frames, self._udp_configured_at = [self._configuration(receiver, Kind.CFG2), *frames], now
        receiver.send(frames)

    def _send(self, client: Client, frames: Sequence[bytes]) -> None:
        try:
            client.send(frames)
        except Gone as reason:
            self._drop(client, str(reason))

    def _drop(self, client: Client, reason: str) -> None:
        if client in self._clients:
            self._clients = [other for other in self._clients if other is not client]
            if isinstance(client, TcpClient):
                self._selector.unregister(client.connection)
                client.connection.close()
            if reason:
                self._complaints.counted(f"dropped: {reason}", client.name)

    def _serve(self) -> None:
        try:
            while not self._closing.is_set():
                try:
                    ready = self._selector.select(0.05)
                except OSError:
                    # On Windows, when the other thread closes a client during the wait.
                    ready = []
                    time.sleep(0.01)
                with self._lock:
                    for key, _ in ready:
                        key.data()
                    for client in list(self._clients):
                        self._send(client, [])
                        if not client.is_streaming and time.monotonic() - client.heard_at > SILENT_S:
                            self._drop(client, "it asks for nothing")
                    self._complaints.tell_counts()
        except Exception as error:
            self._failure = error

    def _accept(self) -> None:
        try:
            connection, peer = self._listener.accept()
        except OSError:
            return
        client = TcpClient(connection, peer, self._id_code)
        if self._admit(client):
            self._selector.register(connection, selectors.EVENT_READ, lambda: self._receive(client))
        else:
            connection.close()

    def _admit(self, client: Client) -> bool:
        """Over UDP nobody says goodbye, so such a stream may have to give way. It does so only to another stream.

        Until a newcomer asks for data, it therefore has one place beyond the limit, which the next newcomer takes.
        """
        if len(self._clients) >= self._most_clients:
            if not self._over_udp():
                self._complaints.counted(f"refused: stream.max_clients is {self._most_clients}", client.name)
                return False
            if len(self._clients) > self._most_clients:
                self._make_room(but_for=client)
        self._clients = [*self._clients, client]
        return True

    def _start(self, client: Client) -> None:
        if len(self._clients) > self._most_clients and not client.is_streaming:
            self._make_room(but_for=client)
        client.is_streaming = True
        if self._is_at_receiver(client) and not self._is_udp_on_command:
            self._complaints.once(
                f"{client.peer[0]} gets each frame over both TCP and UDP. If it only sends its commands over TCP, "
                "set stream.udp_on_command = true."
            )

    def _make_room(self, but_for: Client) -> None:
        """One that has never spoken goes first, then one that takes no data, and a stream over UDP last."""
        others = [each for each in self._clients if not each.is_streaming] + self._over_udp()
        for leaving in sorted(others, key=lambda each: (each.is_streaming, each.has_spoken, each.heard_at)):
            if leaving is not but_for:
                self._drop(leaving, "a newer client needs its place")
                return

    def _over_udp(self) -> list[Client]:
        return [each for each in self._clients if not isinstance(each, TcpClient)]

    def _receive(self, client: Client) -> None:
        try:
            data = client.connection.recv(2048)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        self._obey(client, client.reader.feed(data)) if data else self._drop(client, "")

    def _receive_datagram(self, receiver: socket.socket) -> None:
        over_udp, closed = self._over_udp(), sockets.closed_ports(receiver)
        data, peer = b"", None
        try:
            data, peer = receiver.recvfrom(2048)
        except ConnectionResetError:
            # Windows tells here of a client that has gone, but not which. With only one, that is plain.
            closed = {over_udp[0].peer} if len(over_udp) == 1 else set()
        except OSError:
            pass
        for client in over_udp:
            if client.peer in closed:
                self._drop(client, "its UDP port has closed")
        if peer is None:
            return
        known = next((each for each in self._clients if each.connection is receiver and each.peer == peer), None)
        client = known or Client(receiver, peer, self._id_code)
        commands = client.reader.feed(data)
        if known or not commands or self._admit(client):
            self._obey(client, commands)

    def _obey(self, client: Client, commands: list[int]) -> None:
        for command in commands:
            client.heard_at, client.has_spoken = time.monotonic(), True
            if command == Command.START:
                self._start(client)
            elif command == Command.STOP:
                client.is_streaming = False
            elif command == Command.SEND_HEADER:
                self._send(client, [self._pmus.encoders[0].header().encoded(client.reader.version)])
            elif kind := _CONFIGURATIONS.get(command):
                client.configuration = Kind.CFG2 if kind is Kind.CFG1 else kind
                self._send(client, [self._configuration(client, kind)])
            else:
                self._complaints.once(
                    f"A C37.118 client at {client.peer[0]} sent the unknown command {command} (0x{command:04X})."
                )
        if (wrong := client.reader.wrong_id_code) is not None:
            self._complaints.once(f"{client.peer[0]} asks for ID code {wrong}, but this PMU has {self._id_code}.")
        if client.reader.garbage > _MOST_GARBAGE_BYTES:
            self._drop(client, "it sends no valid frames")
