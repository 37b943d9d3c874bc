# SPDX-License-Identifier: LGPL-3.0-or-later
"""XDR (RFC 4506), written apart from the server's."""

import struct


def u32(*values):
    return struct.pack(f">{len(values)}I", *values)


def u64(*values):
    return struct.pack(f">{len(values)}Q", *values)


def opaque(data):
    if isinstance(data, str):
        data = data.encode()
    return b"".join((u32(len(data)), data, bytes(-len(data) % 4)))


def array(encoded_items):
    items = list(encoded_items)
    return u32(len(items)) + b"".join(items)


def bitmap(bits):
    value = sum(1 << bit for bit in set(bits))
    return array(u32(value >> shift & 0xffffffff)
                 for shift in range(0, value.bit_length(), 32))


class Reader:
    def __init__(self, data):
        self.data = memoryview(data)
        self.at = 0

    def fixed(self, size):
        start = self.at
        self.at += size + -size % 4
        if self.at > len(self.data):
            raise ValueError("the XDR data ends early")
        return bytes(self.data[start:start + size])

    def u32(self):
        return int.from_bytes(self.fixed(4), "big")

    def u64(self):
        return int.from_bytes(self.fixed(8), "big")

    def bool(self):
        value = self.u32()
        if value > 1:
            raise ValueError(f"{value} is not an XDR boolean")
        return bool(value)

    def opaque(self):
        return self.fixed(self.u32())

    def string(self):
        return self.opaque().decode()

    def array(self, item):
        return [item() for _ in range(self.u32())]

    def bitmap(self):
        return [32 * index + bit
                for index, word in enumerate(self.array(self.u32))
                for bit in range(32) if word >> bit & 1]

    def rest(self):
        """What has not been read yet."""
        return self.data[self.at:]

    def end(self):
        if self.rest():
            raise ValueError(f"{len(self.rest())} bytes follow the XDR data")
