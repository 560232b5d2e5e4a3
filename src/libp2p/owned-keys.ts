/** What an owner does. The services use none of it, so a bundle without these calls is spared it. */
import { type AbortOptions, isPeerId, isPrivateKey, type PeerId, type PrivateKey } from '@libp2p/interface'
import { peerIdFromPrivateKey, peerIdFromString } from '@libp2p/peer-id'
import { base64url } from 'multiformats/bases/base64'
import type { Key } from '../core/key.ts'
import { MAX_GRANT_TTL, MAX_TTL, MAX_VALUE_BYTES, MIN_TTL } from '../core/limits.ts'
import { LimitError } from '../errors.ts'
import { ownerOf, revocationsKey } from '../offer/keys.ts'
import { decodeRevoked, encodeRevoked, REVOCATION_BYTES } from '../offer/revocations.ts'
import { signGrant } from '../wire/grants.ts'
import { checkCallOptions, checkInteger, checkOptions, invalid, toKey } from './api/arguments.ts'
import type { Cup } from './api/types.ts'
import { CupService } from './cup-service.ts'
import { toGrant } from './offer/arguments.ts'

const MAX_NAME_BYTES = 900
const MAX_REVOKED = MAX_VALUE_BYTES / REVOCATION_BYTES

/** Each node's last revocation. The next waits for it, since each replaces the node's whole list. */
const revoking = new WeakMap<Cup, Promise<unknown>>()

function toPeer(name: string, peer: unknown): string {
  try {
    const id = (isPeerId(peer) ? peer : peerIdFromString(peer as string)).toString()
    if (ownerOf(revocationsKey(id)) === id) return id
  } catch {
    // Reported below.
  }
  throw invalid(name, 'a peer id', peer)
}

function toOwner(key: unknown): string {
  if (isPrivateKey(key)) return peerIdFromPrivateKey(key).toString()
  throw invalid('ownerPrivateKey', 'a libp2p private key', typeof key === 'string' ? undefined : key)
}

async function grantFor(owner: PrivateKey, scope: Key, to: string, expires: number): Promise<string> {
  const [high = 0, low = 0] = crypto.getRandomValues(new Uint32Array(2))
  return base64url.baseEncode(await signGrant({ scope, to, serial: (high >>> 11) * 2 ** 32 + low, expires }, owner))
}

/**
 * A key that only its owner, and peers with a grant from it, can provide: `owned:<peer id>/<name>`. With a name that is
 * empty or ends in a slash, it is a prefix for `list`.
 */
export function ownedKey(owner: PeerId | string, name: string): string {
  const fits = typeof name === 'string' && new TextEncoder().encode(name.normalize('NFC')).length <= MAX_NAME_BYTES
  if (!fits || !name.isWellFormed()) throw invalid('name', `text of up to ${MAX_NAME_BYTES} bytes`, name)
  return `${revocationsKey(toPeer('owner', owner))}/${name.normalize('NFC')}`
}

export interface GrantOptions {
  /** As in `ownedKey`. One that is empty or ends in a slash stands for all the names that begin with it. */
  name: string
  /** The peer that may provide it. */
  to: PeerId | string
  /** For how many ms from now: from 1,000 to ten years. */
  ttl: number
}

/** Lets another peer provide an owned key. It needs no node. The grant is text, and of use to no other peer. */
export async function createGrant(ownerPrivateKey: PrivateKey, options: GrantOptions): Promise<string> {
  checkOptions('createGrant()', options, ['name', 'to', 'ttl'])
  const scope = toKey(ownedKey(toOwner(ownerPrivateKey), options.name))
  const expires = Date.now() + checkInteger('ttl', options.ttl, MIN_TTL, MAX_GRANT_TTL)
  return await grantFor(ownerPrivateKey, scope, toPeer('to', options.to), expires)
}

export interface RevokeOptions extends AbortOptions {
  /** The service of any node in the overlay. It keeps the revocation published until the grant would have ended. */
  cup: Cup
}

/** Ends a grant early. Resolves once the overlay holds the revocation. */
export async function revokeGrant(ownerPrivateKey: PrivateKey, grant: string, options: RevokeOptions): Promise<void> {
  checkOptions('revokeGrant()', options, ['cup', 'signal'])
  checkCallOptions(options)
  const { cup, signal } = options
  if (!(cup instanceof CupService)) throw invalid('cup', "a node's cup() service", cup)
  const owner = toOwner(ownerPrivateKey)
  const { scope, serial, expires } = toGrant(grant)
  if (ownerOf(scope) !== owner) throw invalid('ownerPrivateKey', `the key of ${ownerOf(scope)}`, owner)
  const key = revocationsKey(owner)

  const publish = async (): Promise<void> => {
    // A run without a datastore finds its earlier list only in the index.
    const listed = (await cup.lookup(key, { signal })).find(({ id }) => id.equals(cup.peerId))
    const all = decodeRevoked([listed?.value, cup.offerOf(key)?.value]).set(serial, expires)
    const revoked = new Map([...all].filter(([, end]) => end > Date.now()))
    if (!revoked.has(serial)) return
    if (revoked.size > MAX_REVOKED) {
      throw new LimitError(
        `Cannot revoke the grant: a node holds ${MAX_REVOKED} of an owner's revocations. Use another`
      )
    }
    const leave = await grantFor(ownerPrivateKey, key, `${cup.peerId}`, Math.max(...revoked.values()) + MIN_TTL)
    await cup.provide(key, {
      value: encodeRevoked(revoked),
      ttl: MAX_TTL,
      ephemeral: false,
      persist: true,
      grant: leave,
      signal
    })
  }
  const published = (revoking.get(cup) ?? Promise.resolve()).then(publish, publish)
  revoking.set(cup, published)
  await published
}
