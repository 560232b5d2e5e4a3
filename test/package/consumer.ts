// An application's use of the four entry points. It is type-checked against the installed package.
import { can, cup, type Entry, UnavailableError } from 'libp2p-cup'
import { rendezvous } from 'libp2p-cup/rendezvous'
import { simulate } from 'libp2p-cup/sim'
import { createTestnet } from 'libp2p-cup/testnet'

export const services = { can: can({ network: 'office' }), cup: cup({ cutoff: 'all-out' }) }

export async function find(): Promise<Entry[]> {
  const net = await createTestnet({ nodes: 1 })
  const node = await net.add()
  // @ts-expect-error A number is no key, so this shows that the types are not `any`.
  await node.services.cup.provide(7)
  for await (const entries of node.services.cup.watch('printer')) return entries
  throw new UnavailableError()
}

export async function registered(): Promise<number[]> {
  const net = await createTestnet({ nodes: 1, libp2p: { services: { rendezvous: rendezvous({ minTtl: 60_000 }) } } })
  const { services } = await net.add()
  // @ts-expect-error A namespace is text.
  await services.rendezvous.register(7)
  return (await services.rendezvous.discover('app')).map(({ expires }) => expires)
}

export async function cost(): Promise<number> {
  // @ts-expect-error There is no such option.
  await simulate({ knots: 8 })
  return (await simulate({ nodes: 8 })).missCost
}

export async function extraServices(): Promise<string[]> {
  const net = await createTestnet({ nodes: 1, libp2p: { services: { greeter: () => ({ word: 'hello' }) } } })
  const other = await net.add({ libp2p: { services: { namer: () => ({ name: 'ash' }) } } })
  net.partition([other])
  // @ts-expect-error Its own services have replaced the testnet's.
  other.services.greeter.word.trim()
  return [other.services.namer.name, ...[...net.nodes, await net.add()].map(({ services }) => services.greeter.word)]
}
