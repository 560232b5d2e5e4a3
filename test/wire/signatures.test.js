import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { it } from 'node:test'
import { generateKeyPairFromSeed, publicKeyFromRaw } from '@libp2p/crypto/keys'
import { sign, verify } from '../../src/wire/signatures.ts'

const key = await generateKeyPairFromSeed('Ed25519', new Uint8Array(32).fill(7))
const message = new TextEncoder().encode('a message')

it("signs and verifies as libp2p's own keys do", () => {
  const signature = sign(key, message)
  assert.deepEqual([...signature], [...key.sign(message)])
  assert.equal(verify(key.publicKey, message, signature), true)
  assert.equal(verify(key.publicKey, message.subarray(1), signature), false)
  assert.equal(verify(key.publicKey, message, signature.subarray(1)), false)
})

it('agrees with them about a key of small order, which libsodium alone rejects', () => {
  const identity = Uint8Array.from({ length: 32 }, (_, index) => Number(index === 0))
  const weak = publicKeyFromRaw(identity)
  const signature = Uint8Array.of(...identity, ...new Uint8Array(32))
  assert.equal(verify(weak, message, signature), weak.verify(message, signature))
})

it('works where libsodium cannot be loaded', () => {
  const script = `
    import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
    const key = await generateKeyPairFromSeed('Ed25519', new Uint8Array(32).fill(7))
    const builtin = process.getBuiltinModule
    process.getBuiltinModule = (name) => (name === 'node:module' ? undefined : builtin(name))
    const { sign, verify } = await import('./src/wire/signatures.ts')
    const message = new TextEncoder().encode('a message')
    const signature = sign(key, message)
    console.log(Buffer.from(signature).toString('hex'), verify(key.publicKey, message, signature))`
  const output = execFileSync(process.execPath, ['--input-type=module', '-e', script], {
    cwd: new URL('../..', import.meta.url)
  })
  assert.equal(String(output).trim(), `${Buffer.from(sign(key, message)).toString('hex')} true`)
})
