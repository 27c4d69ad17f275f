"""Reports as Confluent's own client and serializers write them."""

import json
import subprocess
import sys
from pathlib import Path

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory


def avro_record(name, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "namespace": "estate", "fields": listed}


def client_of(url):
    return SchemaRegistryClient({"url": url})


def writer_of(serializer, topic, headers=None):
    context = SerializationContext(topic, MessageField.VALUE, headers)
    return lambda value: serializer(value, context)


def avro_writer(url, topic, schema, headers=None, **settings):
    schema = json.dumps(schema) if isinstance(schema, dict | list) else schema
    return writer_of(AvroSerializer(client_of(url), schema, conf=settings), topic, headers)


def protobuf_writer(url, topic, kind, headers=None, **settings):
    return writer_of(ProtobufSerializer(kind, client_of(url), settings), topic, headers)


def compiled(folder, **sources):
    """Writes each as NAME.proto, and all as all.desc. Gives the class of a message by its name."""
    import grpc_tools
    from google.type import latlng_pb2

    for name, text in sources.items():
        (folder / f"{name}.proto").write_text(text)
    includes = [".", Path(grpc_tools.__file__).with_name("_proto")]
    includes.append(Path(latlng_pb2.__file__).parents[2])
    words = [*(f"-I{place}" for place in includes), "--include_imports", "-oall.desc"]
    words += [f"{name}.proto" for name in sources]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", *words], cwd=folder, check=True)
    pool = descriptor_pool.DescriptorPool()
    for file in descriptor_pb2.FileDescriptorSet.FromString(
        (folder / "all.desc").read_bytes()
    ).file:
        pool.Add(file)
    return lambda name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name))
