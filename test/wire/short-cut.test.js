import assert from 'node:assert/strict'
import { it } from 'node:test'
import { create, fromBinary, toBinary } from '@bufbuild/protobuf'
import fc from 'fast-check'
import { keyFromBytes } from '../../src/core/key.ts'
import * as pb from '../../src/wire/gen/cup_pb.ts'
import { pack } from '../../src/wire/packed-record.ts'
import { decodeAck, decodeRecord, decodeWrite, encodeAck, encodeCopy, encodePublish } from '../../src/wire/short-cut.ts'

const RUNS = { seed: 1, numRuns: 500 }
const uint32 = fc.oneof(fc.nat(200), fc.integer({ min: 0, max: 2 ** 32 - 1 }))
const uint53 = fc.maxSafeNat().map(BigInt)
const bytes = fc.uint8Array({ maxLength: 200, size: 'max' })
const entry = fc.record({ record: bytes, signature: bytes, remainingMs: uint32, rememberMs: uint32, hiddenMs: uint32 })
const record = fc.record({
  network: fc.string(),
  key: bytes,
  publicKey: bytes,
  addresses: fc.array(bytes, { maxLength: 3 }),
  value: fc.option(bytes, { nil: undefined }),
  sequence: uint53,
  timeMs: uint53,
  ttlMs: uint32,
  ephemeral: fc.boolean(),
  incarnation: uint32
})
const encoded = (schema, fields) => toBinary(schema, create(schema, fields))
const defined = (fields) => Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined))

/** The frame with each of its first and last bytes changed, and cut short there. */
function* damaged(frame, byte) {
  for (let at = 0; at < frame.length; at = at === 8 ? Math.max(9, frame.length - 30) : at + 1) {
    yield* [frame.with(at, byte), frame.subarray(0, at)]
  }
}

it("the short cut writes the library's bytes, and reads what the library reads or leaves the frame to it", () => {
  const property = fc.property(uint32, uint32, entry, record, fc.nat(255), (id, hops, entry, fields, byte) => {
    const query = (kind, value) => encoded(pb.QueryMessageSchema, { body: { case: kind, value } })
    const ack = encoded(pb.UpdateMessageSchema, { body: { case: 'ack', value: { id } } })
    const writes = [query('publish', { id, hops, entry }), query('copy', { id, entries: [entry] })]
    assert.deepEqual([encodePublish(id, hops, entry), encodeCopy(id, entry), encodeAck(id)], [...writes, ack])

    const ackOf = (frame) => decodeAck(frame) && create(pb.AckSchema, { id: decodeAck(frame) })
    for (const [frame, quick, slow] of [
      ...writes.map((write) => [write, decodeWrite, (each) => fromBinary(pb.QueryMessageSchema, each).body]),
      [encoded(pb.RecordSchema, fields), decodeRecord, (each) => fromBinary(pb.RecordSchema, each)],
      ...(id > 0 ? [[ack, ackOf, (each) => fromBinary(pb.UpdateMessageSchema, each).body.value]] : [])
    ]) {
      assert.deepEqual(defined(quick(frame)), slow(frame))
      for (const other of id % 5 === 0 ? damaged(frame, byte) : []) {
        if (quick(other)) assert.deepEqual(defined(quick(other)), slow(other))
      }
    }
  })
  fc.assert(property, { ...RUNS, numRuns: 200 })
})

it('a packed record has the fields and the bytes that it had', () => {
  const property = fc.property(record, fc.uint8Array({ minLength: 64, maxLength: 64 }), (fields, signature) => {
    const body = encoded(pb.RecordSchema, fields)
    const { value, ttlMs: ttl, ephemeral, incarnation } = fields
    const said = {
      key: keyFromBytes(fields.key),
      sequence: Number(fields.sequence),
      ttl,
      value,
      ephemeral,
      incarnation
    }
    const signed = { bytes: Uint8Array.of(...body, ...signature), signatureAt: body.length }
    const plain = { ...said, ...signed, provider: 'p', addresses: fields.addresses.map(String) }
    const packed = pack(plain)
    for (const name in plain) assert.deepEqual(packed[name], plain[name])
    if (packed !== plain) assert.equal(packed.size, plain.bytes.length)
    if (value === undefined && fields.publicKey.length >= 32) assert.notEqual(packed, plain)
  })
  fc.assert(property, RUNS)
})
