import type { PeerStore } from '@libp2p/interface'
import type { Clock } from '../../core/clock.ts'
import { tolerateLostNotes } from '../shims/peer-store.ts'
import type { Store } from './store.ts'

/** The ms between tries of a datastore that has failed. */
const RETRY = 2000

export interface StorageHealthOptions {
  readonly store: Store
  readonly peerStore: PeerStore
  readonly clock: Clock
  warn(message: string): void
}

/** Warns when the datastore stops taking writes, ours or libp2p's, and tries it until it takes them again. */
export class StorageHealth {
  failing = false
  private readonly options: StorageHealthOptions

  constructor(options: StorageHealthOptions) {
    this.options = options
    options.store.onFailure = this.onFailure
    tolerateLostNotes(options.peerStore, this.onFailure)
  }

  private readonly onFailure = (error: Error): void => {
    if (this.failing) return
    this.failing = true
    this.retryLater()
    const effect = 'This node goes on serving, but its own provides and withdrawals fail until that is mended'
    this.options.warn(`the datastore takes no writes (${error.message}). ${effect}`)
  }

  private retryLater(): void {
    const mended = (): void => {
      this.failing = false
    }
    this.options.clock.after(RETRY, () => void this.options.store.retry().then(mended, () => this.retryLater()))
  }
}
