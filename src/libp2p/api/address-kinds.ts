import { CODE_P2P, CODE_P2P_CIRCUIT, type Multiaddr } from '@multiformats/multiaddr'
import { MAX_ADDRESS_BYTES } from '../../core/limits.ts'
import type { Peer } from '../../core/overlay.ts'
import { peerIdOf } from '../../wire/identity.ts'

/** The peer that an address names at its end. */
export function peerAt(address: Multiaddr): Peer | undefined {
  const last = address.getComponents().at(-1)
  return last?.code === CODE_P2P && last.value !== undefined ? peerIdOf(last.value).toString() : undefined
}

/** Whether an address from outside, as from DNS, is one that we could pass on, with a readable peer id if it has one. */
export function isWellFormed(address: Multiaddr): boolean {
  try {
    peerAt(address)
    return address.bytes.length > 0 && address.bytes.length <= MAX_ADDRESS_BYTES
  } catch {
    return false
  }
}

/** Whether the host in the address is a relay's, and not the peer's own. */
export function namesRelay(address: Multiaddr): boolean {
  return address.getComponents().some(({ code }) => code === CODE_P2P_CIRCUIT)
}

/** A WebRTC connection is direct, and is only set up through the relay. */
export function isWebRtc(address: Multiaddr): boolean {
  return hasProtocol(address, 'webrtc')
}

/** Whether all of a connection's traffic would pass through a relay. */
export function isRelayed(address: Multiaddr): boolean {
  return namesRelay(address) && !isWebRtc(address)
}

export function hasProtocol(address: Multiaddr, ...names: string[]): boolean {
  return address.getComponents().some(({ name }) => names.includes(name))
}
