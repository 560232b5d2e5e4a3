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
