import { setTimeout as sleep } from 'node:timers/promises'
import type { Listener } from '@libp2p/interface'
import type { TransportManager } from '@libp2p/interface-internal'
import type { Multiaddr } from '@multiformats/multiaddr'
import { problemOf } from '../../libp2p/dial/problems.ts'
import { say } from '../terminal/output.ts'

const CHECK = 1000
const LONGEST_WAIT = 8000

/**
 * A libp2p service that keeps a reservation at each relay. With a relay among its listen addresses, libp2p would not
 * start while the relay is down, nor reserve again after the relay has restarted.
 */
export class Relays {
  private readonly components: { transportManager: TransportManager }
  private readonly stopped = new AbortController()

  constructor(components: { transportManager: TransportManager }) {
    this.components = components
  }

  /** Resolves when each relay has been tried once. */
  async keep(relays: readonly Multiaddr[]): Promise<void> {
    await Promise.all(relays.map((relay) => new Promise<void>((tried) => void this.hold(relay, tried))))
  }

  start(): void {}

  stop(): void {
    this.stopped.abort()
  }

  private async hold(relay: Multiaddr, onTried: () => void): Promise<void> {
    const { transportManager } = this.components
    const { signal } = this.stopped
    const address = relay.encapsulate('/p2p-circuit')
    // Each call makes a listener for good, so there is one call, and its listener tries again.
    const before = transportManager.getListeners()
    transportManager.listen([address]).catch(() => {})
    const listener: Listener | undefined = transportManager.getListeners().find((each) => !before.includes(each))
    let failures = 0
    while (listener !== undefined && !signal.aborted) {
      try {
        if (listener.getAddrs().length === 0) await listener.listen(address)
        if (failures > 0) say(`the relay ${relay} is in use`)
        failures = 0
      } catch (error) {
        if (failures++ === 0 && !signal.aborted) say(`cannot use the relay ${relay}: ${reasonOf(error)}. Still trying`)
      }
      onTried()
      await sleep(Math.min(CHECK * 2 ** failures, LONGEST_WAIT), undefined, { signal }).catch(() => {})
    }
    onTried()
  }
}

function reasonOf(error: unknown): string {
  const { reason, detail } = problemOf(error)
  return reason === 'unsupported' ? 'it is a libp2p peer, but no relay' : detail
}
