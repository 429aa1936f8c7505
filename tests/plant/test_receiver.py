"""The receiver reads a PUBLISH packet itself, so paho's encoder is the judge."""

import paho.mqtt.client as paho
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties, VariableByteIntegers

from station.plant._receiver import parse_publish

topics = st.text(st.characters(codec="utf-8", exclude_characters="+#\0"), min_size=1)


def encoded(protocol, packet_id, topic, payload, qos, retain, properties):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=protocol)
    packets = []
    client._packet_queue = lambda command, packet, *_: packets.append(packet)
    client._sock = object()
    client._send_publish(packet_id, topic.encode(), payload, qos, retain, properties=properties)
    client._sock = None
    _, width = VariableByteIntegers.decode(packets[0][1:5])
    return packets[0][0], packets[0][1 + width :]


@given(
    speaks_5=st.booleans(),
    packet_id=st.integers(1, 65535),
    topic=topics,
    payload=st.binary(),
    qos=st.integers(0, 1),
    retain=st.booleans(),
    remark=st.sampled_from([None, "short", "long" * 50, "longer" * 3000]),
)
def test_a_packet_reads_as_it_was_sent(speaks_5, packet_id, topic, payload, qos, retain, remark):
    properties = Properties(PacketTypes.PUBLISH)
    if remark:
        properties.UserProperty = ("remark", remark)
    protocol = paho.MQTTv5 if speaks_5 else paho.MQTTv311
    flags, body = encoded(protocol, packet_id, topic, payload, qos, retain, properties)

    delivery = parse_publish(flags, body, has_properties=speaks_5)

    assert delivery == (topic, payload, retain, packet_id if qos else 0, qos)
