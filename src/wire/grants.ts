import { publicKeyToProtobuf } from '@libp2p/crypto/keys'
import { concatBytes, utf8ToBytes } from '@noble/hashes/utils.js'
import type { Grant } from '../core/entry.ts'
import { type Key, keyFromBytes, keyToBytes } from '../core/key.ts'
import type { Peer } from '../core/overlay.ts'
import { ownerOf } from '../offer/keys.ts'
import { check, checkSequence, parse } from './checks.ts'
import * as pb from './gen/cup_tables.ts'
import { decodePeer, decodePublicKey, encodePeer, MEMORY } from './identity.ts'
import { decode, encode } from './protobuf.ts'
import { remembering } from './remembering.ts'
import { andThen, type Eventually, type SigningKey, sign, verify } from './signatures.ts'

const DOMAIN = utf8ToBytes('libp2p-cup-grant:')
const MAX_GRANT_BYTES = 4096

export interface Terms extends Omit<Grant, 'bytes'> {
  /** An owned key, or with a final slash all the keys that begin so. */
  readonly scope: Key
  readonly to: Peer
}

export interface ReadGrant extends Grant, Terms {
  /** Whether the owner of its scope has signed it. */
  readonly genuine: Eventually<boolean>
}

export function signGrant({ scope, to, serial, expires }: Terms, key: SigningKey): Eventually<Uint8Array> {
  const fields = {
    publicKey: publicKeyToProtobuf(key.publicKey),
    scope: keyToBytes(scope),
    grantee: encodePeer(to),
    serial: BigInt(serial),
    expiresMs: BigInt(expires)
  }
  const terms = encode(pb.KeyGrantTerms, fields)
  return andThen(sign(key, concatBytes(DOMAIN, terms)), (signature) => encode(pb.KeyGrant, { terms, signature }))
}

/** Each record of a provider has the same grant, which is checked once. */
const grantFrom = remembering(MEMORY, (text): ReadGrant => {
  const bytes = keyToBytes(text)
  const { terms, signature } = decode(pb.KeyGrant, bytes)
  const fields = decode(pb.KeyGrantTerms, terms)
  const { publicKey, peer } = decodePublicKey(fields.publicKey)
  const scope = keyFromBytes(fields.scope)
  return {
    bytes,
    scope,
    to: decodePeer(fields.grantee),
    serial: checkSequence(fields.serial),
    expires: checkSequence(fields.expiresMs),
    genuine: ownerOf(scope) === peer && verify(publicKey, concatBytes(DOMAIN, terms), signature)
  }
})

export function decodeGrant(bytes: Uint8Array): ReadGrant {
  check(bytes.length <= MAX_GRANT_BYTES, `a grant is over ${MAX_GRANT_BYTES} bytes`)
  return parse('a grant', () => grantFrom(keyFromBytes(bytes)))
}

/** Why the peer may not provide the key at that time, if it may not. */
export function grantProblem(
  key: Key,
  peer: Peer,
  grant: ReadGrant | undefined,
  time: number
): Eventually<string | undefined> {
  const owner = ownerOf(key)
  if (grant === undefined) return owner === undefined || owner === peer ? undefined : `it takes a grant from ${owner}`
  const { scope, to, expires, genuine } = grant
  if (scope.endsWith('/') ? !key.startsWith(scope) : key !== scope) return 'the grant is for another key'
  if (to !== peer) return `the grant is for ${to}`
  if (expires <= time) return 'the grant has ended'
  return andThen(genuine, (valid) => (valid ? undefined : "the grant is not signed by the key's owner"))
}
