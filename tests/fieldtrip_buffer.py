"""A FieldTrip buffer and what fills it, written from FieldTrip's sources and not from rtdecode's.

The buffer answers as realtime/src/buffer/src/dmarequest.c does. The headers are those of
acquisition/neuromag/process_tag.c and acquisition/ctf/ctf2ft_v3.c.
"""

import socket
import struct
import threading
import time
from contextlib import suppress

import numpy as np

GET_HDR = 0x201
GET_DAT = 0x202
GET_EVT = 0x203
GET_OK = 0x204
GET_ERR = 0x205
WAIT_DAT = 0x402
WAIT_OK = 0x404
DATA_TYPES = {"int32": 7, "float32": 9}
MAXNUMEVENT = 100


def names_chunk(names):
    return b"".join(name.encode("cp1252") + b"\0" for name in names)


def header_bytes(n_channels, sfreq, data_type, chunks, counts=(0, 0)):
    body = b"".join(struct.pack("II", kind, len(data)) + data for kind, data in chunks.items())
    return struct.pack("IIIfII", n_channels, *counts, sfreq, data_type, len(body)) + body


def neuromag_chunk(info, order):
    """Return the tags that open a measurement with the channels of an MNE Info."""

    def tag(kind, data_type, ch_info, *values):
        data = struct.pack(order + ch_info, *values)
        return struct.pack(order + "4i", kind, data_type, len(data), 0) + data

    tags = [
        tag(100, 31, "5i", *[0] * 5),  # the file's id
        tag(101, 3, "i", -1),  # there is no directory
        tag(104, 3, "i", 100),  # the measurement's block begins
        tag(104, 3, "i", 101),  # and that of its description
        tag(206, 10, "5s", b"Vecto"),  # a comment
        tag(200, 3, "i", info["nchan"]),
    ]
    for ch in info["chs"]:
        scale = ch["scanno"], ch["logno"], ch["kind"], ch["range"], ch["cal"], ch["coil_type"]
        rest = *np.nan_to_num(ch["loc"]), ch["unit"], 0, ch["ch_name"].replace(" ", "").encode()
        tags.append(tag(203, 30, "iiiffi12fii16s", *scale, *rest))
    return b"".join([*tags, tag(105, 3, "i", 101), tag(104, 3, "i", 102)])


def res4_file(channels, sfreq, n_samples):
    """Return a RES4 file for channels given as (name, sensor type, properGain, qGain, ioGain)."""
    head = bytearray(1844)
    head[:8] = b"MEG42RS\0"
    head[778:786] = b"10:00:00"
    head[1033:1043] = b"01/02/2020"
    struct.pack_into(">ih2xddh", head, 1288, n_samples, len(channels), sfreq, n_samples / sfreq, 1)
    struct.pack_into(">i", head, 1836, 6)  # the length of the description, "a run"
    filters = struct.pack(">h", 1) + struct.pack(">diih2d", 300.0, 1, 1, 2, 0.1, 0.2)
    records = []
    for number, (_, kind, *gains) in enumerate(channels):
        coil = struct.pack(">8d", number - 5, 3, 10, 0, 0, 0, 1, 0).ljust(640, b"\0")
        on_the_head = struct.pack(">8d", 4, number, 7, 0, 0, 0, 1, 0).ljust(640, b"\0")
        records.append(
            struct.pack(">hhi4dhhi", kind, 0, 0, *gains, 0, 1, 0, 0) + coil + on_the_head
        )
    names = [channel[0].encode().ljust(32, b"\0") for channel in channels]
    # One table of compensation: the first MEG sensor from the first reference sensor.
    kinds = [channel[1] for channel in channels]
    sensor = names[kinds.index(5)]
    reference = names[kinds.index(0)]
    table = struct.pack(">h32s4s4xh1550s50d", 1, sensor, b"G1BR", 1, reference, 0.01, *[0] * 49)
    return b"".join([head, b"a run\0", filters, *names, *records, table])


class Buffer:
    """Holds what `put` gives it, or what `acquire` releases in real time, in a `with` block."""

    def __init__(self, data, sfreq, chunks, n_kept=600_000):
        self.data = data  # samples × channels
        self.sfreq = sfreq
        self.chunks = chunks
        self.n_kept = n_kept
        self.n_put = 0
        self.events = []
        self.header = None  # bytes to serve in place of the true header
        self.is_down = False
        self._clients = []
        self._is_over = False
        self._changed = threading.Condition()
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"fieldtrip://127.0.0.1:{self._server.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._is_over = True
        self.cut_off()
        with suppress(OSError):  # Linux needs this to wake `accept`, and Windows refuses it
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def put(self, n_samples, events=()):
        """Hold the samples up to `n_samples`, and more events: (type, value, sample)."""
        with self._changed:
            self.n_put = n_samples
            for kind, value, sample in events:
                head = struct.pack("IIIIiiiI", 0, len(kind), 7, 1, sample, 0, 0, len(kind) + 4)
                self.events.append(head + kind.encode() + struct.pack("i", value))
            self._changed.notify_all()

    def acquire(self, block, began):
        """Put each block when its last sample is taken, counting from `began` by time.monotonic."""

        def run():
            for n_samples in range(block, len(self.data) + 1, block):
                time.sleep(max(began + n_samples / self.sfreq - time.monotonic(), 0))
                if not self._is_over:
                    self.put(n_samples)

        threading.Thread(target=run, daemon=True).start()

    def cut_off(self):
        self.is_down = True
        for client in self._clients:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._server.accept()[0]
                self._clients.append(client)
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        with suppress(OSError, struct.error), client, client.makefile("rb") as requests:
            while not self.is_down:
                _, command, size = struct.unpack("HHI", requests.read(8))
                arguments = struct.unpack(f"{size // 4}I", requests.read(size))
                with self._changed:
                    status, body = self._answer(command, *arguments)
                client.sendall(struct.pack("HHI", 1, status, len(body)) + body)

    def _answer(self, command, first=0, last=0, milliseconds=0):
        data_type = DATA_TYPES[self.data.dtype.name]
        width = self.data.shape[1]
        if command == GET_HDR:
            counts = self.n_put, len(self.events)
            own = header_bytes(width, self.sfreq, data_type, self.chunks, counts)
            return GET_OK, own if self.header is None else self.header
        if command == WAIT_DAT:
            self._changed.wait_for(
                lambda: self.n_put > first or len(self.events) > last, milliseconds / 1000
            )
            return WAIT_OK, struct.pack("II", self.n_put, len(self.events))
        count = self.n_put if command == GET_DAT else len(self.events)
        n_kept = self.n_kept if command == GET_DAT else MAXNUMEVENT
        if max(first, last) >= count or count - first > n_kept:
            return GET_ERR, b""
        if command == GET_EVT:
            return GET_OK, b"".join(self.events[first : last + 1])
        rows = self.data[first : last + 1]
        head = struct.pack("IIII", width, len(rows), data_type, rows.nbytes)
        return GET_OK, head + rows.tobytes()
