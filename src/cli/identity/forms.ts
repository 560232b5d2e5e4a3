/** The forms in which people keep a private key. No error quotes the file. */
import { createPrivateKey, type KeyObject } from 'node:crypto'
import { generateKeyPairFromSeed, privateKeyFromProtobuf, privateKeyFromRaw } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { withoutSpaces } from '../key-file/text.ts'
import { UsageError } from '../terminal/failure.ts'

/** Without white space, as `withoutSpaces` leaves it. */
const PEM_BLOCK = /-----BEGIN([A-Z\d]+)-----(.*?)-----END\1-----/g
const PEM_TYPES: Readonly<Record<string, 'pkcs8' | 'pkcs1' | 'sec1'>> = {
  PRIVATEKEY: 'pkcs8',
  RSAPRIVATEKEY: 'pkcs1',
  ECPRIVATEKEY: 'sec1'
}
/** libp2p's protobuf form in base64: alone, or where Kubo's `config` has it. */
const BASE64 = /^([A-Za-z\d+/]+)=*$|"PrivKey":"([A-Za-z\d+/]+)=*"/

function unusable(path: string, kind: string): UsageError {
  return new UsageError(`${path} holds a key of the type ${kind}. js-libp2p takes Ed25519, secp256k1 and RSA`)
}

async function fromKeyObject(key: KeyObject, path: string): Promise<PrivateKey> {
  const kind = key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType
  const secret = (): Buffer => Buffer.from(key.export({ format: 'jwk' }).d ?? '', 'base64url')
  if (kind === 'ed25519') return await generateKeyPairFromSeed('Ed25519', secret())
  if (kind === 'secp256k1') return privateKeyFromRaw(secret())
  if (kind === 'rsa') return privateKeyFromRaw(key.export({ format: 'der', type: 'pkcs1' }))
  throw unusable(path, `${kind}`)
}

function fromPem(blocks: RegExpExecArray[], path: string): Promise<PrivateKey> {
  const keys = blocks.filter(([, label]) => label?.endsWith('PRIVATEKEY'))
  const [, label = '', body = ''] = keys[0] ?? []
  const refuse = (problem: string): UsageError => new UsageError(`${path} ${problem}`)
  if (keys.length === 0) throw refuse('holds a public key or a certificate. Give the file with the private key')
  if (keys.length > 1) throw refuse(`holds ${keys.length} private keys. Give a file with one`)
  if (label.startsWith('ENCRYPTED') || body.startsWith('Proc-Type:'))
    throw refuse('is encrypted. Make a plain copy with: openssl pkey -in FILE -out identity.pem')
  const type = PEM_TYPES[label]
  if (type === undefined)
    throw refuse("is in a form that cup can't read, such as OpenSSH's. Give a PKCS #8 key, as `openssl genpkey` makes")
  return fromKeyObject(createPrivateKey({ key: Buffer.from(body, 'base64'), format: 'der', type }), path)
}

async function decodeKey(bytes: Buffer, path: string): Promise<PrivateKey> {
  const text = withoutSpaces(bytes)
  const blocks = [...text.matchAll(PEM_BLOCK)]
  if (blocks.length > 0) return await fromPem(blocks, path)
  const [, alone, base64 = alone] = BASE64.exec(text) ?? []
  if (base64 === undefined && /^\{.*\}$/.test(text))
    throw new UsageError(`${path} is JSON with no PrivKey. Give Kubo's config file itself, not \`ipfs config show\``)
  return privateKeyFromProtobuf(base64 === undefined ? bytes : Buffer.from(base64, 'base64'))
}

/** Gives nothing if the file is damaged, and throws if it is sound but of no use to us. */
export async function parseIdentity(bytes: Buffer, path: string): Promise<PrivateKey | undefined> {
  try {
    const key = await decodeKey(bytes, path)
    // js-libp2p reads such a key, but makes no peer id of it.
    if (key.type === 'ECDSA') throw unusable(path, key.type)
    // A key with a flipped bit still parses, but its two halves no longer agree.
    const sample = Uint8Array.of(0)
    return (await key.publicKey.verify(sample, await key.sign(sample))) ? key : undefined
  } catch (error) {
    if (error instanceof UsageError) throw error
    return undefined
  }
}
