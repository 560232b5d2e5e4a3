/** The libp2p node behind each network command, and its way into the overlay. */
import { noise } from '@chainsafe/libp2p-noise'
import type { Libp2p } from '@libp2p/interface'
import { tcp } from '@libp2p/tcp'
import { webSockets } from '@libp2p/websockets'
import { yamux } from '@libp2p/yamux'
import { createLibp2p, type Libp2pOptions } from 'libp2p'
import { type Can, type CanInit, type Cup, type CupInit, can, cup } from '../index.ts'
import type { OverlayFlags } from './flags.ts'
import { loadIdentity } from './identity/index.ts'
import { say } from './terminal/output.ts'

export type CupPeer = Libp2p<{ can: Can; cup: Cup }>

const OUTAGE_CHECK = 1000

/** The libp2p options for `--identity` and `--swarm-key`. */
export async function loadSecrets({
  identity,
  swarmKey
}: OverlayFlags): Promise<Pick<Libp2pOptions, 'privateKey' | 'connectionProtector'>> {
  return {
    ...(swarmKey !== undefined && {
      connectionProtector: await (await import('./swarm-key.ts')).loadSwarmKey(swarmKey)
    }),
    ...(identity !== undefined && { privateKey: await loadIdentity(identity) })
  }
}

/** A node that has not been started, so that listeners can be added first. */
export async function createPeer(
  canInit: CanInit,
  cupInit: CupInit,
  options: Libp2pOptions = {},
  dialsAnyone = options.addresses !== undefined
): Promise<CupPeer> {
  // A command that dials only its bootstrap peers starts sooner without it.
  const relayed = dialsAnyone || canInit.bootstrap?.some((address) => `${address}`.includes('/p2p-circuit'))
  const relay = relayed === true ? await import('./relay-transport.ts') : undefined
  return createLibp2p({
    start: false,
    transports: [tcp(), webSockets(), ...(relay?.transports ?? [])],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    ...options,
    services: { ...relay?.services, ...options.services, can: can(canInit), cup: cup(cupInit) }
  })
}

/** Says when the node loses the overlay, and when it has it again, until the signal aborts. */
export function reportOutages({ services }: CupPeer, signal: AbortSignal): void {
  let connected = services.can.stats().ready
  const timer = setInterval(() => {
    if (signal.aborted) return clearInterval(timer)
    if (services.can.stats().ready === connected) return
    connected = !connected
    say(connected ? 'back in the overlay' : 'lost the overlay; still trying')
  }, OUTAGE_CHECK).unref()
}
