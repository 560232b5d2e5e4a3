import { publicKeyFromProtobuf } from '@libp2p/crypto/keys'
import type { PeerId, PublicKey } from '@libp2p/interface'
import { peerIdFromMultihash, peerIdFromPublicKey, peerIdFromString } from '@libp2p/peer-id'
import { CODE_P2P, type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { decode as decodeMultihash } from 'multiformats/hashes/digest'
import { keyFromBytes, keyToBytes } from '../core/key.ts'
import { MAX_ADDRESS_BYTES, MAX_ADDRESSES } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import { check, checkList, parse } from './checks.ts'
import { type Memory, remembering } from './remembering.ts'

/** Peer ids and addresses are text in the core and bytes on the wire. Converting is slow, and the same few recur. */
export const MEMORY: Memory = { max: 4096, idle: 60_000, clock: performance }

export const peerIdOf: (peer: Peer) => PeerId = remembering(MEMORY, peerIdFromString)

export const encodePeer: (peer: Peer) => Uint8Array = remembering(MEMORY, (peer) => peerIdOf(peer).toMultihash().bytes)

const peerFrom = remembering(MEMORY, (bytes) => {
  const peerId = peerIdFromMultihash(decodeMultihash(keyToBytes(bytes)))
  // libp2p takes a hash of any length here, and then can't read the text that it makes of it.
  const whole = peerId.type !== 'RSA' || peerId.toMultihash().size === 32
  check(peerId.type !== 'url' && whole, 'a peer id must stand for a key')
  return peerId.toString()
})

export function decodePeer(bytes: Uint8Array): Peer {
  check(bytes.length <= 64, 'a peer id is over 64 bytes')
  return parse('a peer id', () => peerFrom(keyFromBytes(bytes)))
}

const signerFrom = remembering(MEMORY, (bytes) => {
  const publicKey = publicKeyFromProtobuf(keyToBytes(bytes))
  return { publicKey, peer: peerIdFromPublicKey(publicKey).toString() }
})

export function decodePublicKey(bytes: Uint8Array): { publicKey: PublicKey; peer: Peer } {
  check(bytes.length <= 2048, 'a public key is over 2048 bytes')
  return parse('a public key', () => signerFrom(keyFromBytes(bytes)))
}

/** In Node a multiaddr's own `bytes` are a slice of a 64 KiB pool, which each one that we remember would keep alive. */
export const multiaddrOf: (address: string) => Multiaddr = remembering(MEMORY, (address) =>
  Object.defineProperty(multiaddr(address), 'bytes', { value: new Uint8Array(multiaddr(address).bytes) })
)

/** The address with the peer's id at its end, so that whoever dials it gets that peer or an error. */
export function dialAddress(address: string, peer: Peer): Multiaddr {
  return multiaddrOf(address.endsWith(`/p2p/${peer}`) ? address : `${address}/p2p/${peer}`)
}

/** Addresses as they are announced: without the final peer id, and within the limits. */
export function announceable(addresses: readonly Multiaddr[]): string[] {
  return addresses
    .map((address) => (address.getComponents().at(-1)?.code === CODE_P2P ? address.decapsulateCode(CODE_P2P) : address))
    .filter(({ bytes }) => bytes.length > 0 && bytes.length <= MAX_ADDRESS_BYTES)
    .slice(0, MAX_ADDRESSES)
    .map(String)
}

export function encodeAddresses(addresses: readonly string[]): Uint8Array[] {
  return addresses.map((address) => multiaddrOf(address).bytes)
}

/** Empty for an address that we can't read: it may be of a transport that we don't know. */
const addressFrom = remembering(MEMORY, (bytes) => {
  try {
    const text = multiaddr(keyToBytes(bytes)).toString()
    if (!/^(\/[!-.0-~]+)+$/.test(text)) return ''
    // The parser makes text of some damaged addresses, such as one that is cut short, which then encodes to another.
    const again = multiaddrOf(text).bytes
    return again.length <= MAX_ADDRESS_BYTES && multiaddr(again).toString() === text ? text : ''
  } catch {
    return ''
  }
})

export function decodeAddresses(addresses: Uint8Array[]): string[] {
  const texts = checkList(addresses, MAX_ADDRESSES, 'addresses').map((bytes) => {
    check(bytes.length <= MAX_ADDRESS_BYTES, `an address is over ${MAX_ADDRESS_BYTES} bytes`)
    return addressFrom(keyFromBytes(bytes))
  })
  return texts.includes('') ? texts.filter((text) => text !== '') : texts
}
