import type { Multiaddr } from '@multiformats/multiaddr'
import type { CanTransport, Problem } from '../../can/index.ts'
import type { Peer } from '../../core/overlay.ts'
import { multiaddrOf } from '../../wire/identity.ts'
import { isWellFormed, peerAt } from '../api/address-kinds.ts'
import type { Connector } from './connector.ts'
import { problemOf, unreachable } from './problems.ts'

/** The bootstrap addresses that may stand for several peers. One with a peer id is looked up whenever it is dialled. */
export function bootstrapNames(
  connector: Connector,
  self: Peer,
  own: () => readonly string[]
): NonNullable<CanTransport['names']> {
  const { names, timeout } = connector
  const lookUp = async (name: string): Promise<string[] | Problem> => {
    const records = await names.records(multiaddrOf(name), AbortSignal.timeout(timeout))
    const all = await names.hosts(records.filter(isWellFormed))
    const usable = new Set(all.filter((address) => connector.canDial(address)).map(String))
    if (usable.size === 0) return unreachable('no-transport', 'this node has no transport for any address of the name')
    return [...usable]
      .map((address) => ({ address, place: Math.random() }))
      .sort((a, b) => a.place - b.place)
      .map(({ address }) => address)
  }
  // The two IPs of localhost are one place, at which the IP that refuses says nothing of the other.
  const standsForSeveral = (address: Multiaddr): boolean =>
    names.isName(address) && peerAt(address) === undefined && !/^\/dns\/localhost\//.test(`${address}`)
  return {
    isName: (address) => standsForSeveral(multiaddrOf(address)),
    lookUp: (name, done) => void lookUp(name).catch(problemOf).then(done),
    isOurs: (address) => (peerAt(multiaddrOf(address)) ?? (own().includes(address) ? self : undefined)) === self
  }
}
