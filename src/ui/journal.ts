import { isDeepStrictEqual } from 'node:util'
import type { Network } from './network.ts'
import { type LogEntry, MAX_LOG, type Scene, type View } from './page/contract.ts'
import type { Take } from './recorder.ts'
import type { Episode } from './text/facts.ts'
import { narrate } from './text/log.ts'
import { Tour } from './tour.ts'
import { viewOf } from './view.ts'

/** A page that is further behind gets the log and the present, without a replay. */
export const MAX_SCENES = 12

/** All that pages are told of one key. The server keeps it, so that it is the same in each and outlasts a reload. */
export class Journal {
  readonly tour = new Tour()
  view: View
  /** Oldest first. */
  readonly log: LogEntry[] = []
  private readonly network: Network
  private readonly scenes: Scene[] = []
  /** It has every scene after the take with this id. */
  private since: number

  constructor(network: Network, key: string, since: number) {
    this.network = network
    this.since = since
    this.view = viewOf(network, key)
  }

  /** Takes in what has changed without a message, unless the directory has: that is news, and needs a take. */
  refresh(): boolean {
    const view = viewOf(this.network, this.view.key, this.view)
    if (!isDeepStrictEqual(view.directory, this.view.directory)) return false
    this.view = view
    return true
  }

  record({ id, outcome: cause, hopsOf }: Take): Episode {
    const before = this.view
    const { key } = before
    const outcome = cause !== undefined && 'key' in cause && cause.key !== key ? undefined : cause
    const hops = hopsOf(key)
    const view = viewOf(this.network, key, before)
    const episode = { outcome, hops, before, after: view }
    this.view = view
    const account = narrate(episode)
    if (account === undefined && hops.length === 0) return episode
    if (account !== undefined && this.log.push({ id, ...account }) > MAX_LOG) this.log.shift()
    if (this.scenes.push({ id, outcome, hops, view, account }) > MAX_SCENES) this.since = this.scenes.shift()?.id ?? 0
    return episode
  }

  /** The scenes after that take, if it has them all. */
  scenesAfter(take: number): Scene[] | undefined {
    return take < this.since ? undefined : this.scenes.filter(({ id }) => id > take)
  }
}
