/**
 * A rendezvous point whose registrations are shared by all the points of an overlay.
 *
 * @example
 * ```ts
 * const node = await createLibp2p({ ...options, services: { can: can({ bootstrap }), cup: cup(), rendezvous: rendezvous() } })
 * await node.services.rendezvous.register('my-app')
 * for await (const peers of node.services.rendezvous.watch('my-app')) console.log(peers)
 * ```
 *
 * @packageDocumentation
 */
import { RendezvousService, settingsOf } from './service.ts'
import type { Rendezvous, RendezvousComponents, RendezvousInit } from './types.ts'

export type * from './types.ts'

/** Serves `/rendezvous/1.0.0`. It needs `can()` and `cup()` among the node's services. */
export function rendezvous(init: RendezvousInit = {}): (components: RendezvousComponents) => Rendezvous {
  const settings = settingsOf(init)
  return (components) => new RendezvousService(components, settings)
}
