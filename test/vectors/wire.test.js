import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { create, fromBinary, toJson } from '@bufbuild/protobuf'
import { privateKeyFromProtobuf, publicKeyToProtobuf } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { Space } from '../../src/can/index.ts'
import { decodeCanMessage, encodeCanMessage } from '../../src/wire/can-codec.ts'
import {
  decodeQueryMessage,
  decodeUpdateMessage,
  encodeQueryMessage,
  encodeUpdateMessage
} from '../../src/wire/cup-codec.ts'
import { FrameReader } from '../../src/wire/frames.ts'
import { CanMessageSchema } from '../../src/wire/gen/can_pb.ts'
import { EntrySchema, QueryMessageSchema, RecordSchema, UpdateMessageSchema } from '../../src/wire/gen/cup_pb.ts'
import { encodePeer } from '../../src/wire/identity.ts'
import { encodeEntry, inspectEntry, signRecord } from '../../src/wire/records.ts'
import { bytes, hex, inspectorFor, load } from './load.js'

describe('the vectors for frames', () => {
  for (const vector of load('frames').streams) {
    test(vector.name, () => {
      const stream = bytes(vector.bytes)
      for (const chunks of [[stream], Array.from(stream, (byte) => Uint8Array.of(byte))]) {
        const reader = new FrameReader()
        const frames = []
        const read = () => {
          for (const chunk of chunks) {
            reader.push(chunk)
            for (let frame = reader.next(); frame !== undefined; frame = reader.next()) frames.push(hex(frame))
          }
        }
        if (vector.malformed) assert.throws(read, { name: 'MalformedError' })
        else read()
        assert.deepEqual(frames, vector.frames)
      }
    })
  }
})

describe('the vectors for messages', () => {
  const file = load('messages')
  const messages = [...file.messages, ...load('additions/messages').messages]
  const inspector = inspectorFor(file)
  const codecs = {
    '/cup/can': [CanMessageSchema, decodeCanMessage, encodeCanMessage, Space.of(file.dimensions).depth],
    '/cup/query': [QueryMessageSchema, decodeQueryMessage, encodeQueryMessage, inspector],
    '/cup/update': [UpdateMessageSchema, decodeUpdateMessage, encodeUpdateMessage, inspector]
  }

  for (const vector of messages) {
    test(`${vector.protocol}: ${vector.name}`, async () => {
      const [schema, decode, encode, context] = codecs[vector.protocol]
      const decoding = (async () => decode(bytes(vector.bytes), context))()
      if (vector.outcome === 'malformed') return assert.rejects(decoding, { name: 'MalformedError' })
      if (vector.outcome === 'skip') return assert.equal(await decoding, undefined)
      if (vector.outcome === 'refuse')
        return assert.equal(`FAULT_${(await decoding).failure?.fault.toUpperCase()}`, vector.fault)
      const again = encode(await decoding, 0)
      assert.deepEqual(toJson(schema, fromBinary(schema, again)), vector.json)
      assert.equal(hex(again) === vector.bytes, vector.canonical)
    })
  }

  test('every kind of message in the schema has one', () => {
    for (const [protocol, [schema]] of Object.entries(codecs)) {
      const shown = messages.flatMap((each) => (each.protocol === protocol ? Object.keys(each.json ?? {}) : []))
      assert.deepEqual(new Set(shown), new Set(schema.fields.map(({ jsonName }) => jsonName)))
    }
  })
})

describe('the vectors for records', () => {
  const file = load('records')
  const keys = new Map(file.keys.map(({ peer, privateKey }) => [peer, privateKeyFromProtobuf(bytes(privateKey))]))

  for (const { type, peer, publicKey, peerBytes } of file.keys) {
    test(`the ${type} key gives its peer id`, () => {
      const key = keys.get(peer)
      assert.equal(key.type, type)
      assert.equal(hex(publicKeyToProtobuf(key.publicKey)), publicKey)
      assert.equal(peerIdFromPrivateKey(key).toString(), peer)
      assert.equal(hex(encodePeer(peer)), peerBytes)
    })
  }

  for (const { name, record, signature, remainingMs, valid, fault, provider, canonical, json } of file.entries) {
    test(name, async () => {
      const entry = create(EntrySchema, { record: bytes(record), signature: bytes(signature), remainingMs })
      const result = await inspectEntry(entry, inspectorFor(file))
      if (!valid) return assert.equal(`FAULT_${result.fault?.toUpperCase()}`, fault)
      assert.equal(result.record?.provider, provider)
      assert.deepEqual(toJson(RecordSchema, fromBinary(RecordSchema, entry.record)), json)
      assert.deepEqual(create(EntrySchema, encodeEntry(result, 0, false)), entry, 'it is passed on byte for byte')
      if (!canonical) return
      const author = { ...file, peer: provider, key: keys.get(provider), addresses: result.record.addresses }
      const signed = await signRecord(result.record, author, Number(json.timeMs))
      assert.equal(hex(signed.bytes), record + signature)
    })
  }
})
