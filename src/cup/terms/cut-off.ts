/** What a node knows of a key's popularity when it decides whether to go on receiving its updates. */
export interface Popularity {
  /** Queries since the last update. */
  readonly queries: number
  /** How many updates in a row have arrived with no query since the one before. */
  readonly idleUpdates: number
  /** Hops from the authority. */
  readonly distance: number
}

/**
 * When a node cuts off its subscription to a key's updates (sections 3.3 and 3.4 of the paper). Whatever the policy, it
 * stays subscribed while it has a watch, or a neighbour subscribed through it.
 */
export type Cutoff =
  /** Cut off at the second update in a row that no query preceded. */
  | 'second-chance'
  /** Never cut off. */
  | 'all-out'
  /** Ask for no updates: standard caching, where entries only expire. */
  | 'none'
  /** Cut off when no query fell between the last `n` updates. Second-chance is `n: 3`. */
  | { readonly policy: 'last-n'; readonly n: number }
  /** Go on while each update is preceded by `alpha * distance` queries, or by `alpha * log2(distance)`. */
  | { readonly policy: 'linear' | 'logarithmic'; readonly alpha: number }
  /** Receive all updates within `level` hops of the authority, and none further out. */
  | { readonly policy: 'push-level'; readonly level: number }
  /** Return `true` to go on receiving updates. */
  | ((popularity: Popularity) => boolean)

export interface Policy {
  /** The greatest distance from the authority at which we ask for updates. */
  readonly reach: number
  keep(popularity: Popularity): boolean
}

const keepWhile = (keep: Policy['keep']): Policy => ({ reach: Infinity, keep })

export function policyFor(cutoff: Cutoff): Policy {
  if (typeof cutoff === 'function') return keepWhile(cutoff)
  if (cutoff === 'second-chance') return policyFor({ policy: 'last-n', n: 3 })
  if (cutoff === 'none') return policyFor({ policy: 'push-level', level: 0 })
  if (cutoff === 'all-out') return keepWhile(() => true)
  switch (cutoff.policy) {
    case 'last-n':
      return keepWhile(({ idleUpdates }) => idleUpdates < cutoff.n - 1)
    case 'linear':
      return keepWhile(({ queries, distance }) => queries >= cutoff.alpha * distance)
    case 'logarithmic':
      return keepWhile(({ queries, distance }) => queries >= cutoff.alpha * Math.log2(distance))
    case 'push-level':
      return { reach: cutoff.level, keep: ({ distance }) => distance <= cutoff.level }
  }
}
