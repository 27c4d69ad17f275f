"""Binary SAPIENT and TAK messages, written by libraries that share no code with the readers."""

import takproto
from google.protobuf.json_format import ParseDict
from sapient_msg.bsi_flex_335_v2_0.sapient_message_pb2 import SapientMessage


def sapient_bytes(message):
    return ParseDict(message, SapientMessage()).SerializeToString()


def sapient_stream(messages):
    return b"".join(len(data).to_bytes(4, "little") + data for data in map(sapient_bytes, messages))


def tak_bytes(event, mesh=False):
    way = takproto.TAKProtoVer.MESH if mesh else takproto.TAKProtoVer.STREAM
    return bytes(takproto.xml2proto(event.decode(), way))
