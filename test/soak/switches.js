// A switch for each safety mechanism. It replaces one method of the core with what that would be without the mechanism.
import { KeepAlive } from '../../src/can/links/keep-alive.ts'
import { Probes } from '../../src/can/merge/probes.ts'
import { Ownership } from '../../src/can/ownership/index.ts'
import { Isolation } from '../../src/can/ownership/isolation.ts'
import { Lease } from '../../src/can/ownership/lease.ts'
import { Takeover } from '../../src/can/ownership/takeover.ts'
import { Churn } from '../../src/cup/churn.ts'
import { LifeCycle } from '../../src/cup/life-cycle.ts'
import { Completeness } from '../../src/directory/completeness.ts'
import { Copies } from '../../src/directory/copies.ts'
import { Directory } from '../../src/directory/directory.ts'
import { Handovers } from '../../src/directory/handover.ts'
import { Publishes } from '../../src/directory/publishes.ts'
import { Recovery } from '../../src/directory/recovery.ts'
import { Republishing } from '../../src/provider/republishing.ts'
import { Executor } from '../../src/repair/executor.ts'
import { Repair } from '../../src/repair/index.ts'
import { OwnWill } from '../../src/repair/own-will.ts'
import { Recalls } from '../../src/repair/recalls.ts'
import { Wills } from '../../src/repair/wills.ts'

const nothing = () => () => {}
const always = (result) => () => () => result
/** `change(self, call, ...args)` stands in for the method, and `call` runs the real one. */
const around = (change) => (real) =>
  function (...args) {
    return change(this, (...given) => real.apply(this, given), ...args)
  }

/** Each is `[class, method, replace(real), script]`. With no `script` that misses it, one of CI's seeds must. */
export const SWITCHES = {
  // Ownership
  'the lease': [Lease, 'holds', around(({ parts }) => !parts.isolation.cutOff), 'offline-owner-answers'],
  'being cut off': [Isolation, 'reconcile', nothing],
  'noticing a freeze': [KeepAlive, 'wake', always(false), 'call-before-any-timer'],
  'fetching again after a lapse': [Ownership, 'afterLapse', around(({ lease }) => lease.restart())],
  'asking the neighbours before a takeover': [
    Takeover,
    'fill',
    around(({ parts: { table } }, fill, vacancy) => {
      table.vouched = () => []
      fill(vacancy)
      delete table.vouched
    }),
    'witness-leaves'
  ],
  'probing for other sides': [Probes, 'reconcile', nothing],

  // Completeness
  'copying a write before its receipt': [Copies, 'write', around((_, __, _page, _heirs, done) => done(undefined))],
  'copying a zone to a new heir': [
    Directory,
    'pages',
    around(({ parts }, pages, zone) => pages(parts.overlay.serves(zone) ? `${zone}x` : zone))
  ],
  handovers: [Handovers, 'fetch', around((_, __, _zone, _from, _presumed, done) => done('whole'))],
  'remembering withdrawals': [
    Directory,
    'put',
    around((directory, put, entry, ...rest) => {
      const stored = put(entry, ...rest)
      if (stored.entry?.record.ttl === 0) directory.remove(stored.entry)
      return stored
    })
  ],
  'refusing lookups that a full directory would get wrong': [
    Completeness,
    'onRefused',
    nothing,
    'last-member-inherits-too-much'
  ],
  'telling a provider that its entry is superseded': [
    Publishes,
    'commit',
    around((_, commit, entry, point, done) => commit(entry, point, (receipt) => done({ ...receipt, supersededBy: 0 })))
  ],
  "recalling a side's lost zones in a merge": [
    Takeover,
    'hadHole',
    always(false),
    'side-loses-a-zone-before-the-merge'
  ],

  // Recalls
  recalls: [Repair, 'recover', nothing],
  'waiting for a backlog': [Completeness, 'onBacklog', around((_, __, _backlog, done) => done({})), 'recall-gives-up'],
  'sending wanted keys first': [Recovery, 'want', nothing, 'recall-gives-up'],
  'waiting for clients': [
    Recalls,
    'tell',
    around((_, tell, peer, known) => tell(peer, known, false)),
    'distant-client-during-a-loss'
  ],
  'catching up on recalls': [Recalls, 'tellAllBut', nothing, 'client-misses-a-recall'],
  'publishing again after an absence': [Republishing, 'all', nothing, 'client-misses-a-forgotten-recall'],

  // Wills
  wills: [Executor, 'onDeposit', nothing],
  'a second executor': [
    OwnWill,
    'appoint',
    around(({ executors }, appoint, peer) => executors.size === 0 && appoint(peer)),
    'provider-dies-with-its-member'
  ],
  'refuting a will': [OwnWill, 'refute', nothing, 'executor-stops-hearing-its-provider'],
  'warning the provider': [Wills, 'warn', nothing, 'executor-stops-hearing-its-provider'],
  'time to object': [
    Wills,
    'hear',
    around((_, hear, release, done) => hear({ ...release, age: 2500 }, done)),
    'executor-stops-hearing-its-provider'
  ],
  'copying wills to heirs': [
    Wills,
    'copy',
    around((_, __, _will, _zones, done) => done({})),
    'authority-dies-after-a-will'
  ],

  // Caches
  'asking again when a link is lost': [Churn, 'onUpstreamLost', nothing],
  'moving subscriptions with the routes': [Churn, 'onRoutesChanged', around((_, changed) => changed(true))],
  'ending subscriptions that nothing feeds': [LifeCycle, 'limitGrace', nothing, 'cache-below-a-long-recall']
}
