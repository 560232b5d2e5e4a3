/**
 * Asked to dial a peer back, `@libp2p/autonat` 3 takes the connection that the request came on for the new one, and
 * closes it. The peer gets no answer and asks again on its next connection, so on public addresses none ever lasts.
 */

import type { Connection } from '@libp2p/interface'
import type { ConnectionManager } from '@libp2p/interface-internal'
import { Lru } from '../../wire/lru.ts'

interface AutoNat {
  readonly [Symbol.toStringTag]: string
  components: { connectionManager: ConnectionManager }
  handleAutonatMessage(...args: unknown[]): Promise<unknown>
  askPeerToVerify(connection: Connection, ...args: unknown[]): Promise<void>
}

/** How many peers that hung up on a request are remembered, and for how many ms they get no other. */
const HUNG_UP = { max: 1024, ttl: 24 * 3_600_000 }
const mended = new WeakSet<object>()

/** Mends the service if the node has it. libp2p doesn't promise that it can be reached. */
export function mendAutoNat(components: object): void {
  const services = (components as { components?: Record<string, Partial<AutoNat> | undefined> }).components ?? {}
  for (const service of Object.values(services)) {
    if (service?.[Symbol.toStringTag] !== '@libp2p/autonat' || mended.has(service)) continue
    mended.add(service)
    if (service.handleAutonatMessage !== undefined) dialBackAfresh(service as AutoNat)
    if (service.askPeerToVerify !== undefined) avoidPeersThatHangUp(service as AutoNat)
  }
}

function dialBackAfresh(service: AutoNat): void {
  const { components, handleAutonatMessage } = service
  const openConnection: ConnectionManager['openConnection'] = (peer, options) =>
    components.connectionManager.openConnection(peer, { ...options, force: true })
  // Only the handler sees this, since the service's other dials should use the connections that there are.
  const view: AutoNat = Object.create(service, {
    components: { value: Object.create(components, { connectionManager: { value: { openConnection } } }) }
  })
  service.handleAutonatMessage = (...args) => handleAutonatMessage.apply(view, args)
}

/** A peer whose service is not mended then costs us one connection, and not every one. */
function avoidPeersThatHangUp(service: AutoNat): void {
  const ask = service.askPeerToVerify.bind(service)
  const hungUp = new Lru<string, number>(HUNG_UP.max)
  service.askPeerToVerify = async (connection, ...args) => {
    const peer = connection.remotePeer.toString()
    if ((hungUp.get(peer) ?? 0) > performance.now()) return
    // Noted first: the next connection may be open before this request has failed.
    hungUp.set(peer, performance.now() + HUNG_UP.ttl)
    await ask(connection, ...args)
    hungUp.delete(peer)
  }
}
