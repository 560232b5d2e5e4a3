// Our tables against the library's own encoder and decoder, for every message of the schema.
import assert from 'node:assert/strict'
import { it } from 'node:test'
import { create, fromBinary, ScalarType, toBinary } from '@bufbuild/protobuf'
import fc from 'fast-check'
import { file_can } from '../../src/wire/gen/can_pb.ts'
import * as can from '../../src/wire/gen/can_tables.ts'
import { file_cup } from '../../src/wire/gen/cup_pb.ts'
import * as cup from '../../src/wire/gen/cup_tables.ts'
import { decode, encode } from '../../src/wire/protobuf.ts'

const tables = { ...can, ...cup }
const uint32 = fc.oneof(fc.nat(2), fc.integer({ min: 0, max: 2 ** 32 - 1 }))
const SCALARS = {
  [ScalarType.BOOL]: fc.boolean(),
  [ScalarType.BYTES]: fc.oneof(fc.uint8Array({ maxLength: 2 }), fc.uint8Array({ maxLength: 150, size: 'max' })),
  [ScalarType.FIXED32]: uint32,
  [ScalarType.STRING]: fc.oneof(fc.string(), fc.string({ unit: 'binary' })),
  [ScalarType.UINT32]: uint32,
  [ScalarType.UINT64]: fc.oneof(fc.bigInt(0n, 1n), fc.bigInt(0n, 2n ** 64n - 1n))
}

function anyValue(member) {
  if (member.kind === 'oneof') {
    return fc.oneof(...member.fields.map((field) => anyValue(field).map((value) => ({ case: field.localName, value }))))
  }
  const named = member.message ? anyMessage(member.message) : fc.integer({ min: -1, max: 40 })
  const one = SCALARS[member.scalar] ?? named
  return member.fieldKind === 'list' ? fc.array(one, { maxLength: 3 }) : one
}

const anyMessage = ({ members }) =>
  fc.record(Object.fromEntries(members.map((member) => [member.localName, anyValue(member)])), {
    requiredKeys: [],
    noNullPrototype: true
  })

/** Without the library's names of types, and without fields that are undefined. */
function plain(value) {
  if (typeof value !== 'object' || value instanceof Uint8Array) return value
  if (Array.isArray(value)) return value.map(plain)
  const fields = Object.entries(value).filter(([name, each]) => name !== '$typeName' && each !== undefined)
  return Object.fromEntries(fields.map(([name, each]) => [name, plain(each)]))
}

function outcome(read) {
  try {
    return plain(read())
  } catch {
    return 'refused'
  }
}

it("the tables give the library's bytes, and read or refuse any bytes as it does", () => {
  const seen = { read: 0, refused: 0 }
  for (const schema of [...file_can.messages, ...file_cup.messages]) {
    const [table, message] = [tables[schema.name], anyMessage(schema)]
    const property = fc.property(message, message, fc.nat(), fc.nat(255), (first, second, place, byte) => {
      const [frame, other] = [first, second].map((fields) => toBinary(schema, create(schema, fields)))
      assert.deepEqual(encode(table, first), frame)
      const at = place % (frame.length || 1)
      const changed = frame.map((each, index) => (index === at ? byte : each))
      const tagged = Uint8Array.of(byte, ...frame)
      for (const bytes of [frame, Uint8Array.of(...frame, ...other), frame.subarray(0, at), changed, tagged]) {
        const expected = outcome(() => fromBinary(schema, bytes, { readUnknownFields: false }))
        const actual = outcome(() => decode(table, bytes))
        assert.deepEqual(actual, expected)
        seen[expected === 'refused' ? 'refused' : 'read']++
      }
    })
    fc.assert(property, { seed: 1, numRuns: 60 })
  }
  assert.ok(seen.read > 1000 && seen.refused > 1000)
})

it('the enums have the numbers of the schema', () => {
  for (const { name, values } of [...file_can.enums, ...file_cup.enums]) {
    assert.deepEqual(tables[name], Object.fromEntries(values.map(({ localName, number }) => [localName, number])))
  }
})

it('a number that does not fit is an error, and leaves nothing in the next message', () => {
  assert.throws(() => encode(cup.QueryMessage, { body: { case: 'fetch', value: { id: 1, cursor: -1 } } }), /uint32/)
  assert.deepEqual(encode(cup.Fetch, { id: 2 }), Uint8Array.of(8, 2))
})
