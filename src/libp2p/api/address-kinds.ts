import { CODE_P2P, CODE_P2P_CIRCUIT, type Multiaddr } from '@multiformats/multiaddr'
import type { Peer } from '../../core/overlay.ts'
import { peerIdOf } from '../../wire/identity.ts'

/** The peer that an address names at its end. */
export function peerAt(address: Multiaddr): Peer | undefined {
  const last = address.getComponents().at(-1)
  return last?.code === CODE_P2P && last.value !== undefined ? peerIdOf(last.value).toString() : undefined
}

export function isRelayed(address: Multiaddr): boolean {
  return address.getComponents().some(({ code }) => code === CODE_P2P_CIRCUIT)
}

export function hasProtocol(address: Multiaddr, ...names: string[]): boolean {
  return address.getComponents().some(({ name }) => names.includes(name))
}
