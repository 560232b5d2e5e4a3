import assert from 'node:assert/strict'
import { execSync } from 'node:child_process'
import { createPublicKey, generateKeyPairSync, verify } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { generateKeyPair, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { loadIdentity } from '../../src/cli/identity/index.ts'
import { loadSwarmKey, parseSwarmKey } from '../../src/cli/swarm-key.ts'
import { scratch } from './command.js'

const VERSION = '/key/swarm/psk/1.0.0/'

function file(content) {
  const path = join(scratch(), 'secret')
  writeFileSync(path, content, { mode: 0o600 })
  return path
}

/** The text as it is, and as editors, shells and chats leave it. */
const savings = (text) => [
  Buffer.from(text),
  Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`),
  Buffer.from(`\ufeff${text}`, 'utf16le'),
  Buffer.from(text, 'utf16le'),
  Buffer.from(`\n  ${text.replaceAll('\n', '\u00a0\n\u200b  ')}`)
]

test('a swarm key is the same in each encoding', () => {
  // It begins and ends with line ends, and is no UTF-8.
  const secret = Buffer.from(`0d0a00ff${'fb'.repeat(26)}0d0a`, 'hex')
  const texts = [
    secret.toString('hex').toUpperCase(),
    `${VERSION}\n/base16/\n${secret.toString('hex')}\n`,
    `${VERSION}\n/base64/\n${secret.toString('base64')}\n`
  ]
  const binary = (end, tail) => Buffer.concat([Buffer.from(`${VERSION}${end}/bin/${end}`), secret, Buffer.from(tail)])
  for (const bytes of [...texts.flatMap(savings), binary('\n', ''), binary('\n', '\n'), binary('\r\n', '')]) {
    assert.deepEqual(parseSwarmKey(bytes), secret)
  }
  const short = [binary('\n', '').subarray(0, -1), ...texts.map((text) => Buffer.from(text.slice(0, -3)))]
  for (const bytes of [...short, binary('\n', 'more')]) assert.equal(parseSwarmKey(bytes), undefined)
})

test('the swarm key that an error advises has the form that other programs read', async () => {
  const cwd = scratch()
  const path = join(cwd, 'swarm.key')
  const { message } = await loadSwarmKey(path).catch((error) => error)
  // The shell function stands in for a program that may not be installed.
  execSync(`openssl() { echo ${'ab'.repeat(32)}; }; ${message.split('overlay with: ')[1]}`, { cwd })
  assert.equal(readFileSync(path, 'utf8'), `${VERSION}\n/base16/\n${'ab'.repeat(32)}\n`)
  await loadSwarmKey(path)
})

for (const [algorithm, options, types, expected] of [
  ['ed25519', {}, ['pkcs8'], 'Ed25519'],
  ['ec', { namedCurve: 'secp256k1' }, ['pkcs8', 'sec1'], 'secp256k1'],
  ['rsa', { modulusLength: 2048 }, ['pkcs8', 'pkcs1'], 'RSA']
]) {
  test(`an identity may be in PEM: ${options.namedCurve ?? algorithm}`, async () => {
    const { privateKey, publicKey } = generateKeyPairSync(algorithm, options)
    const message = Buffer.from('signed')
    const before = publicKey.export({ format: 'pem', type: 'spki' })
    for (const bytes of types.flatMap((type) => savings(before + privateKey.export({ format: 'pem', type })))) {
      const key = await loadIdentity(file(bytes))
      assert.equal(peerIdFromPrivateKey(key).type, expected)
      assert.ok(verify(algorithm === 'ed25519' ? null : 'sha256', message, publicKey, await key.sign(message)))
    }
  })
}

test("an identity may be in base64, alone or in Kubo's config", async () => {
  const key = await generateKeyPair('Ed25519')
  const PrivKey = Buffer.from(privateKeyToProtobuf(key)).toString('base64')
  for (const bytes of [`${PrivKey}\n`, JSON.stringify({ Identity: { PeerID: 'x', PrivKey } }, null, 2)].flatMap(
    savings
  )) {
    assert.ok(key.equals(await loadIdentity(file(bytes))))
  }
})

test('a file that is sound but no identity is not called damaged, and is left as it is', async () => {
  const pem = (key, options) => key.export({ format: 'pem', type: 'pkcs8', ...options })
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
  const locked = { cipher: 'aes-256-cbc', passphrase: 'word' }
  for (const [content, message] of [
    [pem(createPublicKey(privateKey), { type: 'spki' }), /holds a public key or a certificate/],
    [pem(privateKey, locked), /is encrypted/],
    [pem(privateKey, { ...locked, type: 'sec1' }), /is encrypted/],
    [pem(privateKey).repeat(2), /holds 2 private keys/],
    [pem(privateKey).replaceAll('PRIVATE', 'OPENSSH PRIVATE'), /OpenSSH/],
    [pem(privateKey), /of the type prime256v1/],
    [Buffer.from(privateKeyToProtobuf(await generateKeyPair('ECDSA'))).toString('base64'), /of the type ECDSA/],
    ['{ "Identity": { "PeerID": "x" } }', /JSON with no PrivKey/],
    [pem(privateKey).replace(/\n.*\n/, '\n'), /is damaged/]
  ]) {
    const path = file(content)
    await assert.rejects(loadIdentity(path), message)
    assert.equal(readFileSync(path, 'utf8'), content)
  }
})
