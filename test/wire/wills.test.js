import assert from 'node:assert/strict'
import { it } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { decodeCanMessage, encodeCanMessage } from '../../src/wire/can-codec.ts'
import { signWill, verifyWill } from '../../src/wire/wills.ts'
import { CODECS } from './codecs.js'

const authorOf = (key) => ({ network: 'cup', peer: `${peerIdFromPrivateKey(key)}`, key, addresses: [] })
const sent = (will) =>
  decodeCanMessage(encodeCanMessage({ type: 'notice', notice: { type: 'will', will, age: 0 } }), 48)

for (const type of ['Ed25519', 'secp256k1', 'RSA']) {
  it(`a will signed with ${type} holds only as it was signed, and in its own network`, async () => {
    const author = authorOf(await generateKeyPair(type))
    const { will } = sent(await signWill({ sequence: 7, alive: false }, author)).notice
    assert.deepEqual([will.provider, will.sequence, will.alive], [author.peer, 7, false])
    assert.equal(await verifyWill(will, 'cup'), true)
    assert.equal(await verifyWill(will, 'other'), false)
    const { body } = await signWill({ sequence: 8, alive: false }, author)
    assert.equal(await verifyWill({ ...will, body }, 'cup'), false)
  })
}

it('a will that names no key is malformed', () => {
  assert.throws(() => sent({ body: Uint8Array.of(), signature: Uint8Array.of() }), { name: 'MalformedError' })
})

for (const type of ['Ed25519', 'RSA']) {
  it(`a page loses its forged ${type} will, and keeps the others`, async () => {
    const author = authorOf(await generateKeyPair(type))
    const [first, second] = await Promise.all([1, 2].map((sequence) => signWill({ sequence, alive: false }, author)))
    const page = { id: 1, entries: [], wills: [{ ...first, signature: second.signature }, second] }
    for (const [{ encode, decode }, message] of [
      [CODECS.query, { type: 'copy', ...page }],
      [CODECS.update, { type: 'handover', ...page, cursor: 0 }]
    ]) {
      const { wills } = await decode(encode(message))
      assert.deepEqual(
        wills.map(({ sequence }) => sequence),
        [2]
      )
    }
  })
}

it('a list of wills or points that is over its limit is malformed', async () => {
  const author = authorOf(await generateKeyPair('Ed25519'))
  const wills = Array(1025).fill(await signWill({ sequence: 1, alive: false }, author))
  const points = Array(1025).fill('0'.repeat(48))
  const notice = { type: 'backlog', id: 1, provider: author.peer, more: true, settled: points }
  for (const [{ encode, decode }, message] of [
    [CODECS.query, { type: 'copy', id: 1, entries: [], wills }],
    [CODECS.query, { type: 'multicast', id: 1, hops: 1, scope: [''], notice }],
    [CODECS.update, { type: 'handover', id: 1, entries: [], wills, cursor: 0 }],
    [CODECS.update, { type: 'ack', id: 1, wanted: points }]
  ]) {
    assert.throws(() => decode(encode(message)), { name: 'MalformedError', message: /more than 1024/ })
  }
})
