"""Our reading of a PUBLISH is paho's, and whatever is in doubt is left to paho."""

import random

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client, MQTTMessageInfo

from h2swatch.ingest.packets import puback, take_publish


class Wire:
    """The far end of a paho client."""

    def __init__(self, data=b""):
        self.data, self.sent, self.messages = bytearray(data), b"", []
        self.client = Client(CallbackAPIVersion.VERSION2, manual_ack=True)
        self.client._sock = self
        self.client.on_message = lambda _client, _data, m: self.messages.append(
            (m.topic, m.payload, m.retain, m.mid)
        )

    def recv(self, size):
        if not self.data:
            raise BlockingIOError
        part, self.data = bytes(self.data[:size]), self.data[size:]
        return part

    def send(self, data):
        self.sent += data
        return len(data)

    def close(self):
        pass


def published(topic, payload, qos, retain, packet_id=1, dup=False):
    wire = Wire()
    wire.client._send_publish(packet_id, topic, payload, qos, retain, dup, MQTTMessageInfo(packet_id))
    return wire.sent


@pytest.mark.parametrize("size", [0, 1, 100, 127, 128, 300, 16_383 - 8, 16_384, 70_000])
def test_a_publish_is_taken_only_once_it_is_whole(size):
    chance = random.Random(size)
    for qos, retain in [(0, False), (0, True), (1, False), (1, True)]:
        topic, payload = chance.choice(["a", "é/b", "x" * 300]), chance.randbytes(size)
        packet_id = chance.randrange(1, 65536)
        assert not take_publish(bytearray(published(topic.encode(), payload, 1, retain, packet_id, dup=True)))
        packet = published(topic.encode(), payload, qos, retain, packet_id)
        for cut in {*range(min(len(packet), 400)), len(packet) - 1}:
            data = bytearray(packet[:cut])
            assert (take_publish(data), data) == (None, packet[:cut])
        data = bytearray(packet + b"\x30\x05")
        assert take_publish(data) == (topic, payload, retain, packet_id * qos)
        assert data == b"\x30\x05"


def test_a_damaged_packet_is_read_as_paho_reads_it_or_is_left_alone():
    chance, taken = random.Random(1), 0
    for _ in range(2000):
        packet = bytearray(published(b"a/b", b"12", chance.randrange(3), False, 7) * 2)
        packet[chance.randrange(10)] = chance.choice([0, 1, 2, 5, 9, 0x80, 0xFF, chance.randrange(256)])
        data = packet.copy()
        if found := take_publish(data):
            wire, taken = Wire(packet), taken + 1
            wire.client.loop_read()
            assert (wire.messages, wire.data) == ([found], data)
        else:
            assert data == packet
    assert 300 < taken < 1700


@pytest.mark.parametrize("packet_id", [1, 255, 256, 65535])
def test_an_acknowledgement_is_pahos(packet_id):
    wire = Wire()
    wire.client.ack(packet_id, 1)
    assert puback(packet_id) == wire.sent
