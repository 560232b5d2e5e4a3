"""The messages of protocols/*.proto, in Google's protobuf runtime."""
import pathlib
import subprocess

from google.protobuf import descriptor_pb2, json_format, message_factory

ROOT = pathlib.Path(__file__).resolve().parents[3]
image = subprocess.check_output([ROOT / 'node_modules/.bin/buf', 'build', '--as-file-descriptor-set', '-o', '-'], cwd=ROOT)
classes = message_factory.GetMessages(list(descriptor_pb2.FileDescriptorSet.FromString(image).file))
to_json = json_format.MessageToDict


def build(name, **fields):
    return classes[f'cup.v1.{name}'](**fields)


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)
