import assert from 'node:assert/strict'
import { test } from 'node:test'
import { create, toBinary } from '@bufbuild/protobuf'
import fc from 'fast-check'
import { CanMessageSchema } from '../../src/wire/gen/can_pb.ts'
import { decodeAddresses, decodePeer, dialAddress, encodeAddresses, encodePeer } from '../../src/wire/identity.ts'
import { runs, seed } from '../support/runs.js'
import { damaged, messages } from './arbitraries.js'
import { CODECS } from './codecs.js'

const PEER = '12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA'
const ADDRESSES = [
  '/ip4/127.0.0.1/tcp/4001',
  '/ip6/::1/udp/4001/quic-v1',
  '/dns4/cup.invalid/tcp/443/tls/ws',
  '/dns/cup.invalid/tcp/443/tls/sni/cup.invalid/http-path/a%2Fb/ws',
  '/ip6zone/lo/ip6/::ffff:7f00:1/udp/1/webrtc-direct/certhash/uEiDDq4_xNyDorZBH3TlGazyJdOWSwvo4PUo5YHFMrvDE8g',
  '/unix/%2Frun%2Fcup.sock',
  `/ip4/127.0.0.1/tcp/1/p2p/${PEER}/p2p-circuit`
]
const valid = messages(ADDRESSES)

/** What the parser gives, or `undefined` if it blames the peer. Any other error is ours. */
async function unlessMalformed(parser) {
  try {
    return await parser()
  } catch (error) {
    if (error.name !== 'MalformedError') throw error
  }
}

for (const [channel, { encode, decode }] of Object.entries(CODECS)) {
  test(`each message on /cup/${channel} survives the round trip, with or without an unknown field`, async () => {
    await fc.assert(
      fc.asyncProperty(valid[channel], fc.constantFrom([], [0xf8, 0x07, 0x01]), async (message, unknown) => {
        assert.deepEqual(await decode(Uint8Array.from([...encode(message), ...unknown])), message)
      }),
      { numRuns: 200, seed }
    )
  })

  test(`a damaged frame on /cup/${channel} is malformed, or gives a message that can be passed on`, async () => {
    const samples = fc.sample(valid[channel], { numRuns: 100, seed })
    const recordsIn = ({ entry, entries = entry ? [entry] : [] }) => entries.map(({ record }) => record.bytes.join())
    const signed = new Set(samples.flatMap(recordsIn))
    const outcomes = new Set()
    await fc.assert(
      fc.asyncProperty(damaged(fc.noBias(fc.constantFrom(...samples.map(encode)))), async (frame) => {
        const message = await unlessMalformed(() => decode(frame))
        outcomes.add(message?.type)
        if (message === undefined || message.type === 'rejected') return
        for (const bytes of recordsIn(message)) assert.ok(signed.has(bytes), 'an altered record was accepted')
        assert.equal((await decode(encode(message))).type, message.type)
      }),
      runs(1500)
    )
    assert.ok(outcomes.has(undefined) && outcomes.size > 4)
  })
}

test('whatever is accepted as a peer id can be sent on', async () => {
  const multihash = fc
    .tuple(fc.constantFrom(0x00, 0x12), fc.uint8Array({ maxLength: 40, size: 'max' }))
    .map(([code, digest]) => Uint8Array.of(code, digest.length, ...digest))
  await fc.assert(
    fc.asyncProperty(fc.oneof(multihash, damaged(fc.constant(encodePeer(PEER)))), async (bytes) => {
      const peer = await unlessMalformed(() => decodePeer(bytes))
      if (peer !== undefined) assert.equal(decodePeer(encodePeer(peer)), peer)
    }),
    runs(1500, { examples: [[Uint8Array.of(0x12, 0x01, 0xff)]] })
  )
})

test('whatever is accepted as an address is plain text, and can be sent on and given a peer id', () => {
  const cutCerthash = Uint8Array.of(0x06, 0x01, 0xbb, 0xd2, 0x03, 0xdd, 0x03)
  fc.assert(
    fc.property(damaged(fc.constantFrom(...encodeAddresses(ADDRESSES))), (bytes) => {
      for (const address of decodeAddresses([bytes])) {
        assert.match(address, /^[!-~]+$/)
        assert.deepEqual(decodeAddresses(encodeAddresses([address])), [address])
        assert.equal(dialAddress(address, PEER).getComponents().at(-1).value, PEER)
      }
    }),
    runs(1500, { examples: [[cutCerthash]] })
  )
})

test('addresses of all common transports are accepted', () => {
  assert.deepEqual(decodeAddresses(encodeAddresses(ADDRESSES)), ADDRESSES)
})

test('a remembered address or peer id keeps no larger buffer alive', () => {
  for (const bytes of [...encodeAddresses(ADDRESSES), dialAddress(ADDRESSES[0], PEER).bytes, encodePeer(PEER)]) {
    assert.equal(bytes.buffer.byteLength, bytes.length)
  }
})

test('a message over a limit of the overlay is malformed, and a peer’s words are made safe to print', () => {
  const decode = (kind, value) =>
    CODECS.can.decode(toBinary(CanMessageSchema, create(CanMessageSchema, { body: { case: kind, value } })))
  const contact = { peer: encodePeer(PEER) }
  for (const [state, message] of [
    [{ network: 'é'.repeat(33) }, /network name is over 64 bytes/],
    [{ holdings: Array(129).fill({}) }, /more than 128 zones/],
    [{ holdings: [{ zone: '012' }] }, /a zone is up to/],
    [{ holdings: [{ heirs: Array(8).fill(contact.peer) }] }, /more than 7 heirs/],
    [{ contacts: Array(129).fill(contact) }, /more than 128 contacts/],
    [{ contacts: Array(5).fill({ ...contact, zones: Array(128).fill('0') }) }, /more than 512 zones/],
    [{ addresses: Array(17).fill(encodeAddresses(ADDRESSES)[0]) }, /more than 16 addresses/]
  ]) {
    assert.throws(() => decode('state', { dimensions: 2, ...state }), { name: 'MalformedError', message })
  }
  const { detail } = decode('decline', { detail: `\u001b[2J\u202e\n${'x'.repeat(999)}` })
  assert.equal(detail, '\ufffd[2J\ufffd\ufffd'.padEnd(256, 'x'))
})
