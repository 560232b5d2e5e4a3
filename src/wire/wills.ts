import { publicKeyToProtobuf } from '@libp2p/crypto/keys'
import { concatBytes } from '@noble/hashes/utils.js'
import type { Testimony, Will } from '../core/notice.ts'
import { check, checkSequence, checkZones, MAX_DEPTH, parse } from './checks.ts'
import * as pb from './gen/can_tables.ts'
import { decodePublicKey } from './identity.ts'
import { decode, encode } from './protobuf.ts'
import { type Author, MAX_SIGNATURE_BYTES } from './records.ts'
import { andThen, type Eventually, sign, verify } from './signatures.ts'

const DOMAIN = new TextEncoder().encode('libp2p-cup-will:')
const MAX_BODY_BYTES = 4096
const MAX_PLACES = 4

const fieldsOf = (body: Uint8Array): pb.Testimony => parse('a will', () => decode(pb.Testimony, body))

export function signWill(testimony: Testimony, { network, peer, key }: Author): Eventually<Will> {
  const { sequence, scope = [], places = [] } = testimony
  const author = { network, publicKey: publicKeyToProtobuf(key.publicKey) }
  const fields = { ...testimony, ...author, sequence: BigInt(sequence), scope: [...scope], places: [...places] }
  const body = encode(pb.Testimony, fields)
  return andThen(sign(key, concatBytes(DOMAIN, body)), (signature) => ({
    ...testimony,
    provider: peer,
    body,
    signature
  }))
}

export function decodeWill({ body, signature }: pb.Will): Will {
  check(body.length <= MAX_BODY_BYTES && signature.length <= MAX_SIGNATURE_BYTES, 'a will is over its limit')
  const { publicKey, sequence, alive, incarnation, final, scope, places } = fieldsOf(body)
  const reach = { scope: checkZones(scope, MAX_DEPTH), places: checkZones(places, MAX_DEPTH, MAX_PLACES) }
  const additions = incarnation !== 0 && { incarnation, ...reach, ...(final && { final }) }
  // Copies, so that what we keep doesn't pin the whole frame in memory.
  const signed = { body: new Uint8Array(body), signature: new Uint8Array(signature) }
  return {
    provider: decodePublicKey(publicKey).peer,
    sequence: checkSequence(sequence),
    alive,
    ...additions,
    ...signed
  }
}

export function verifyWill({ body, signature }: Will, network: string): Eventually<boolean> {
  const fields = fieldsOf(body)
  const { publicKey } = decodePublicKey(fields.publicKey)
  return fields.network === network && verify(publicKey, concatBytes(DOMAIN, body), signature)
}

/** The wills that their providers have signed for this network. */
export function inspectWills(wills: readonly Will[], network: string): Eventually<Will[]> {
  const checks = wills.map((will) => verifyWill(will, network))
  const all = checks.some((valid) => valid instanceof Promise) ? Promise.all(checks) : (checks as boolean[])
  return andThen(all, (valid) => wills.filter((_, index) => valid[index]))
}
