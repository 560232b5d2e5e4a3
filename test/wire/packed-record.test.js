import assert from 'node:assert/strict'
import { it } from 'node:test'
import { create, toBinary } from '@bufbuild/protobuf'
import fc from 'fast-check'
import { keyFromBytes } from '../../src/core/key.ts'
import * as pb from '../../src/wire/gen/cup_pb.ts'
import { pack } from '../../src/wire/packed-record.ts'

const RUNS = { seed: 1, numRuns: 500 }
const uint32 = fc.oneof(fc.nat(200), fc.integer({ min: 0, max: 2 ** 32 - 1 }))
const uint53 = fc.maxSafeNat().map(BigInt)
const bytes = fc.uint8Array({ maxLength: 200, size: 'max' })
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
