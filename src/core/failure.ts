/** Why a request failed. `unavailable` and `busy` are worth another try. */
export interface Failure {
  readonly fault: 'unavailable' | 'busy' | 'limit' | 'invalid'
  readonly detail: string
}

export function isPassing({ fault }: Failure): boolean {
  return fault === 'unavailable' || fault === 'busy'
}

export function unavailable(detail: string): Failure {
  return { fault: 'unavailable', detail }
}

/** A peer without the feature `instances` keeps one entry for a provider and 1,000 for a key, and drops the rest unseen. */
export function tooManyFor(peer: string): Failure {
  return { fault: 'limit', detail: `${peer} runs an older version, which cuts a key at 1000 entries` }
}

export function noInstancesAt(peer: string): Failure {
  return { fault: 'limit', detail: `the member ${peer} runs an older version, without instances and catalogs` }
}
