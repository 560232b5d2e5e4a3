// What docs/guarantees.md promises. The judge has no other times and no other allowances, and a test checks that each
// sentence stands on that page. To change one here is to change the promise.

/** In ms, with the default options. */
export const TIMES = {
  failureTimeout: 9000,
  /** How long a member answers for its zone after a neighbour has last confirmed it. */
  lease: 8000,
  /** How long a cache answers while it seeks a new route. */
  reroute: 5000,
  /** From a silent failure until the zone is served and its copies are restored. */
  takeover: 15_000,
  /** From a join, a leave, a kill or a reset until calls no longer wait for it. */
  handover: 5000,
  /** From a provider's return until it is listed again. */
  relisting: 10_000,
  /** From the providers' being in reach until a lookup in a recovering zone is answered. */
  recall: 5000,
  /** How long a recall waits for a provider that has stopped reporting, and how long one is passed on to latecomers. */
  stall: 15_000,
  recallMemory: 60_000,
  /** How often a provider that has lost the overlay greets it. */
  greeting: 1000,
  /** How long a former holder keeps its copies. */
  formerHolder: 60_000,
  /** From the end of a split until the sides have found each other and merged. */
  merge: 45_000,
  ephemeralKilled: 5000,
  ephemeralSilent: 20_000,
  objection: 2500,
  emptyAnswer: 30_000,
  evictedWatch: 10_000,
  /** What a call may take beside its trips. */
  call: 1000,
  timeout: 20_000
}

/** How many members may fail at once without the loss of an entry. */
export const TOLERATED = 2

/** Each reason for which an answer may differ from the acknowledged calls, or a call may wait or fail. */
export const ALLOWANCES = {
  trip: "A change reaches a cache after one network trip from the key's authority",
  silentMember: 'A cache behind a member that fell silent can be stale until that is noticed, in 9 s',
  newRoute: 'A cache whose route has changed can be stale for up to 5 s while it seeks the new one',
  lease: 'Its own lookups can then miss the changes made since, until its lease ends after 8 s',
  noUpdates: 'It asks for no updates, so its own lookups can be stale until an entry expires, or for 30 s',
  capacity: 'a cache below such a member can be stale until an entry in it expires, or for 30 s if it is empty',
  evicted: 'A watch whose key keeps being evicted upstream asks again ever more slowly, and so can lag by 10 s',
  outOfReach: 'One that was out of reach is listed within 10 s of its return',
  revived: 'If a provider is lost too, an entry that it withdrew can come back until its `ttl` ends',
  newOverlay: 'Until then the overlay is new for all that anyone knows, and says `[]`',
  split: 'Each side goes on with the entries that it holds and the providers that it can reach',
  merge: 'While they merge, an answer may be that of either side',
  expired: 'stay until their `ttl` ends',
  lapsed: 'An entry whose lifetime ends before its refresh gets through is missing until it does',
  delisted: 'are gone within 20 s',
  lateObjection:
    'if the network is slower than that, or a member on the way has just fallen silent, its entries can be missing until the objection arrives',
  willLost: "If both are lost together with it, or the will can't reach the key's authority, the entry stays",
  waits: "A node that doesn't know waits, and after 20 s throws `UnavailableError`",
  slowRecall: 'plus the time that its uplink takes for 36 kB and for the other keys that are looked up about then',
  older: 'fails with a `LimitError` that names the member',
  limit: 'Past a limit a request is refused with a `LimitError` that names it'
}
