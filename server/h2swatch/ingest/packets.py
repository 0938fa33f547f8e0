"""The two MQTT 3.1.1 packets that a flood is made of (sections 3.3 and 3.4). paho handles all the others.

paho takes longer over a small message than checking and storing it does.
"""

_PUBLISH, _QOS_1, _RETAIN = 0x30, 0x02, 0x01
_KIND_DUP_AND_QOS_2 = 0xFC
_LONGEST_HEAD = 4  # a message that needs more is longer than any buffer here


def take_publish(data: bytearray) -> tuple[str, bytes, bool, int] | None:
    """Remove a whole, well-formed, first-time PUBLISH at QoS 0 or 1 from the start of `data`, if any.

    Returns its topic, payload, retained flag and packet id, which is 0 at QoS 0.
    """
    try:
        first, length, start = data[0], data[1] & 0x7F, 2
        if first & _KIND_DUP_AND_QOS_2 != _PUBLISH:
            return None
        while data[start - 1] & 0x80:
            if start == _LONGEST_HEAD:
                return None
            length |= (data[start] & 0x7F) << 7 * (start - 1)
            start += 1
        end = start + length
        body = topic_end = start + 2 + (data[start] << 8 | data[start + 1])
        packet_id = 0
        if first & _QOS_1:
            packet_id, body = data[body] << 8 | data[body + 1], body + 2
        if not body <= end <= len(data) or not (topic := data[start + 2 : topic_end].decode()):
            return None
    except (IndexError, UnicodeDecodeError):
        return None
    payload = bytes(data[body:end])
    del data[:end]
    return topic, payload, bool(first & _RETAIN), packet_id


def puback(packet_id: int) -> bytes:
    return b"\x40\x02" + packet_id.to_bytes(2)
