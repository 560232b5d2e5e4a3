/**
 * A live index for libp2p: which peers provide this key, now?
 *
 * `can()` joins the nodes into a content-addressable network, in which each key has one authority. `cup()` runs
 * Controlled Update Propagation over it: an answer is cached along its query's path, and later changes are pushed down
 * the same path for as long as someone cares.
 *
 * @example
 * ```ts
 * const node = await createLibp2p({
 *   addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
 *   transports: [tcp()],
 *   connectionEncrypters: [noise()],
 *   streamMuxers: [yamux()],
 *   services: { can: can({ bootstrap: [address] }), cup: cup() }
 * })
 *
 * await node.services.cup.provide('printer', { value: 'second floor' })
 * const entries = await node.services.cup.lookup('printer')
 * for await (const entries of node.services.cup.watch('printer')) console.log(entries)
 * ```
 *
 * @packageDocumentation
 */

import { canSettings, cupConfig } from './libp2p/api/options.ts'
import type { Can, CanComponents, CanInit, Cup, CupComponents, CupInit } from './libp2p/api/types.ts'
import { CanService } from './libp2p/can-service.ts'
import { CupService } from './libp2p/cup-service.ts'

export type { Capacity, PushOrder, QueuedUpdate } from './cup/terms/capacity.ts'
export type { Limits } from './cup/terms/config.ts'
export type { Cutoff, Popularity } from './cup/terms/cut-off.ts'
export type { UpdateKind } from './cup/terms/messages.ts'
export type { Refreshes } from './directory/config.ts'
export * from './errors.ts'
export type * from './libp2p/api/types.ts'
export { createGrant, type GrantOptions, ownedKey, type RevokeOptions, revokeGrant } from './libp2p/owned-keys.ts'

/** The routing service. It needs no other service, and is of use without `cup()`. */
export function can(init: CanInit = {}): (components: CanComponents) => Can {
  if (typeof Promise.withResolvers !== 'function') {
    throw new Error('libp2p 3 needs Promise.withResolvers: use Node 22 or later, or load a polyfill before libp2p')
  }
  const settings = canSettings(init)
  return (components) => new CanService(components, settings)
}

/** The live index. It needs `can()` among the node's services, and is also one of the node's content routers. */
export function cup(init: CupInit = {}): (components: CupComponents) => Cup {
  const config = cupConfig(init)
  return (components) => new CupService(components, config)
}
