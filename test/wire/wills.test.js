import assert from 'node:assert/strict'
import { it } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { decodeCanMessage, encodeCanMessage } from '../../src/wire/can-codec.ts'
import { signWill, verifyWill } from '../../src/wire/wills.ts'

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
