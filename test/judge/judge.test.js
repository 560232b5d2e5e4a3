// The judge on small histories that are written by hand. Times are in seconds here.
import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { describe, it } from 'node:test'
import { History } from './history.js'
import { judge } from './judge.js'
import { ALLOWANCES } from './promises.js'
import { summarise } from './report.js'

const MEMBERS = ['a', 'b', 'c', 'd', 'e', 'f']
const LISTED = [{ provider: 'p', value: 'one' }]

/**
 * Six members and a client `p`, a hop of 10 ms. `a` asks for the key at 50 s, so it may be cached from then on, and `p`
 * provides it at 60 s. Each step of the story is done at its own time, which must not lie before that of the last.
 */
function story({ members = MEMBERS, provider = 'p', offer, options = {}, cached = true } = {}) {
  let now = 0
  const history = new History({ now: () => now * 1000, hop: 10 })
  const runs = {}
  const step =
    (action) =>
    (time, ...args) => {
      assert.ok(time >= now)
      now = time
      action(...args)
      return steps
    }
  const start = (peer, settings) => {
    runs[peer] = history.start({ peer, bootstrap: peer === 'a' ? [] : ['a'], options: options[peer], ...settings })
    history.ready(runs[peer])
  }
  const lasting = (record, took, result) => {
    now += took
    record(result)
  }
  const watches = {}
  const steps = {
    start: step(start),
    provide: step((value, { error, took = 0.05, by = provider, instance, ...terms } = {}) =>
      lasting(history.write(runs[by], 'k', { value, ttl: 3_600_000, ...terms }, { instance }), took, error)
    ),
    withdraw: step(({ error, took = 0.05, instance } = {}) =>
      lasting(history.write(runs[provider], 'k', undefined, { instance }), took, error)
    ),
    lookup: step((result, { at = 'a', took = 0 } = {}) => lasting(history.lookup(runs[at], 'k'), took, result)),
    yields: step((entries) => {
      watches.a ??= history.watch(runs.a, 'k')
      watches.a.yielded(entries)
    }),
    end: step((how, ...peers) => {
      for (const peer of peers) history.end(runs[peer], how)
    }),
    fault: step((kind, details, until) => history.fault(kind, { ...details, until: until * 1000 })),
    wait: step(() => {}),
    judge: () => judge(history)
  }
  for (const peer of members) start(peer)
  start('p', { client: true })
  if (cached) steps.lookup(50, [])
  return steps.provide(60, 'one', offer)
}

/** The story passes, and needs this allowance. */
function passes(steps, allowance) {
  const { violations, tally } = steps.judge()
  assert.deepEqual(
    violations.map(({ text }) => text),
    []
  )
  if (allowance !== undefined) assert.ok(tally[allowance] > 0, `${allowance} was not needed: ${JSON.stringify(tally)}`)
}

function fails(steps, complaint) {
  const texts = steps.judge().violations.map(({ text }) => text)
  assert.equal(texts.length, 1, texts.join('\n'))
  assert.match(texts[0], complaint)
}

describe('with no fault', () => {
  it('an answer lists what was provided, and nothing else', () => {
    passes(story().lookup(70, LISTED))
    fails(story().lookup(70, []), /p is missing/)
    fails(story().lookup(70, [...LISTED, { provider: 'b' }]), /b never provided/)
    fails(story().lookup(70, [...LISTED, ...LISTED]), /listed twice/)
    fails(story().lookup(70, [{ provider: 'p', value: 'two' }]), /had not provided/)
    fails(story().withdraw(65).lookup(70, LISTED), /withdrawn or replaced/)
    fails(story().provide(65, 'two').lookup(70, LISTED), /withdrawn or replaced/)
  })

  it('a cache is one trip behind, and no more', () => {
    passes(story().lookup(60.1, []), 'trip')
    fails(story().lookup(60.2, []), /p is missing/)
  })

  it('a key that no one had asked for is in no cache, and a provider sees its own change at once', () => {
    fails(story({ cached: false }).lookup(60.05, []), /p is missing/)
    fails(story().lookup(60.05, [], { at: 'p' }), /p is missing/)
  })

  it('a provide that failed may show until it has been undone', () => {
    const failed = () =>
      story({ options: { b: { limits: { interest: 1 } } } }).provide(70, 'two', { error: 'LimitError' })
    passes(
      failed()
        .lookup(75, LISTED)
        .lookup(75, [{ provider: 'p', value: 'two' }])
    )
    fails(failed().lookup(81, [{ provider: 'p', value: 'two' }]), /withdrawn or replaced/)
  })

  it('the instances of one provider are judged apart', () => {
    const two = () => story().provide(61, 'x', { instance: 'x' }).provide(62, 'y', { instance: 'y' })
    const [x, y] = ['x', 'y'].map((name) => ({ provider: 'p', instance: name, value: name }))
    passes(
      two()
        .withdraw(63, { instance: 'x' })
        .lookup(70, [...LISTED, y])
    )
    fails(two().lookup(70, [...LISTED, x]), /p\/y is missing/)
  })

  it('a call neither fails nor waits', () => {
    fails(story().lookup(70, 'UnavailableError', { took: 20 }), /failed with UnavailableError/)
    fails(story().lookup(70, 'UnavailableError'), /failed with UnavailableError/)
    fails(story().lookup(70, 'LimitError'), /failed with LimitError/)
    fails(story().lookup(70, LISTED, { took: 3 }), /took 3000 ms/)
    fails(story().provide(70, 'two', { took: 3 }), /took 3000 ms/)
  })

  it('a watch may skip a set, but must end up on the true one', () => {
    passes(story().yields(61, LISTED).provide(62, 'two').withdraw(62.1).yields(62.2, []).wait(100))
    fails(story().yields(61, LISTED).withdraw(62).wait(100), /still showed \[p=one\]/)
    fails(story().yields(61, LISTED).yields(62, []).yields(62.1, LISTED), /p is missing/)
  })
})

describe('a member that fails', () => {
  const silent = () => story().end(70, 'vanished', 'b')

  it('excuses a stale cache for 14 s if it fell silent, and for 5 s if it was killed', () => {
    passes(silent().withdraw(71).lookup(83, LISTED), 'silentMember')
    fails(silent().withdraw(71).lookup(85, LISTED), /withdrawn/)
    passes(story().end(70, 'killed', 'b').withdraw(71).lookup(74, LISTED), 'newRoute')
    fails(story().end(70, 'killed', 'b').withdraw(71).lookup(77, LISTED), /withdrawn/)
  })

  it('excuses nothing that was changed before it failed', () => {
    fails(silent().lookup(72, []), /p is missing/)
    fails(story().withdraw(69).end(70, 'vanished', 'b').lookup(72, LISTED), /withdrawn/)
  })

  it('is not excused for its own answer, where no cache can have the key', () => {
    const offline = story({ cached: false }).fault(70, 'offline', { peer: 'b' }, 100).withdraw(77)
    fails(offline.lookup(78, LISTED, { at: 'b' }), /withdrawn/)
  })

  it('lets calls wait for the takeover, and no longer', () => {
    passes(silent().lookup(71, LISTED, { took: 14 }), 'waits')
    fails(silent().lookup(71, 'UnavailableError', { took: 20 }), /failed/)
    fails(story().end(70, 'killed', 'b').lookup(71, LISTED, { took: 9 }), /took/)
  })

  it('may fail its own calls by name while it is offline', () => {
    const offline = () => story().fault(70, 'offline', { peer: 'b' }, 120)
    passes(offline().lookup(90, 'UnavailableError', { at: 'b', took: 20 }), 'waits')
    fails(offline().lookup(90, 'TypeError', { at: 'b' }), /failed with TypeError/)
  })
})

describe('the loss of all holders', () => {
  const THREE = ['killed', 'b', 'c', 'd']

  it('takes three failures, each before the last is repaired', () => {
    const dead = () => story().end(65, 'killed', 'p')
    passes(
      dead()
        .end(70, ...THREE)
        .lookup(200, []),
      'outOfReach'
    )
    fails(dead().end(70, 'killed', 'b', 'c').lookup(200, []), /p is missing/)
    fails(dead().end(70, 'killed', 'b', 'c').end(90, 'killed', 'd').lookup(200, []), /p is missing/)
    fails(dead().end(70, 'stopped', 'b', 'c', 'd').lookup(200, []), /p is missing/)
  })

  it('never excuses the absence of a provider in reach, however slow its uplink', () => {
    const slow = story().fault(65, 'backlog', { peer: 'p', wait: 60_000 }, 130)
    fails(slow.end(70, ...THREE).lookup(101, []), /p is missing/)
  })

  it('excuses a provider that was out of reach until 10 s after its return', () => {
    const away = () =>
      story()
        .fault(65, 'offline', { peer: 'p' }, 100)
        .end(70, ...THREE)
    passes(away().lookup(109, []), 'outOfReach')
    fails(away().lookup(111, []), /p is missing/)
  })

  it('can bring back an entry that a dead provider withdrew in the minute before', () => {
    passes(
      story()
        .withdraw(65)
        .end(70, ...THREE, 'p')
        .lookup(100, LISTED),
      'revived'
    )
    fails(
      story()
        .withdraw(65)
        .end(70, ...THREE)
        .lookup(100, LISTED),
      /withdrawn/
    )
    fails(
      story()
        .withdraw(65)
        .end(130, ...THREE, 'p')
        .lookup(160, LISTED),
      /withdrawn/
    )
  })

  it('lets an overlay that remembers nothing say [] until an earlier peer is back', () => {
    const restarted = (datastore) =>
      story({ members: ['a'] })
        .end(70, 'killed', 'a')
        .start(80, 'a', { datastore })
    passes(restarted(false).lookup(80.5, []), 'newOverlay')
    fails(restarted(false).lookup(88, []), /p is missing/)
    fails(restarted(true).lookup(80.5, []), /p is missing/)
  })
})

describe('a provider that goes', () => {
  const ephemeral = () => story({ offer: { ephemeral: true } })

  it('leaves an ordinary entry for its lifetime, no less and no more', () => {
    const dead = () => story({ offer: { ttl: 30_000 } }).end(70, 'killed', 'p')
    fails(dead().lookup(85, []), /p is missing/)
    passes(dead().lookup(95, []), 'expired')
    fails(dead().lookup(105, LISTED), /has gone/)
  })

  it('loses an ephemeral entry within 5 s of a kill, and within 20 s of silence', () => {
    passes(ephemeral().end(70, 'killed', 'p').lookup(71, []).lookup(74, LISTED), 'delisted')
    fails(ephemeral().end(70, 'killed', 'p').lookup(76, LISTED), /has gone/)
    passes(ephemeral().end(70, 'vanished', 'p').lookup(89, LISTED))
    fails(ephemeral().fault(70, 'freeze', { peer: 'p' }, 100).lookup(91, LISTED), /has gone/)
    fails(ephemeral().fault(70, 'freeze', { peer: 'p' }, 100).lookup(111, []), /p is missing/)
  })

  it('keeps it only if two members are lost with it', () => {
    passes(ephemeral().end(70, 'killed', 'p', 'b', 'c').lookup(200, LISTED), 'willLost')
    fails(ephemeral().end(70, 'killed', 'p', 'b').lookup(200, LISTED), /has gone/)
  })

  it('does not get back the ordinary entry that the ephemeral one replaced', () => {
    fails(story().provide(65, 'two', { ephemeral: true }).end(70, 'killed', 'p').lookup(200, LISTED), /withdrawn/)
  })

  it('is listed in its next run, from its provide or from its datastore', () => {
    const again = (datastore) => ephemeral().end(70, 'killed', 'p').start(80, 'p', { client: true, datastore })
    fails(again(false).provide(81, 'two', { ephemeral: true }).lookup(82, []), /p is missing/)
    passes(again(true).lookup(85, []).lookup(91, LISTED))
    fails(again(true).lookup(91, []), /p is missing/)
  })

  it('may be missing for a moment only on a network too slow for its objection', () => {
    passes(ephemeral().fault(70, 'delay', { hop: 600 }, 80).lookup(79, []), 'lateObjection')
    fails(ephemeral().fault(70, 'delay', { hop: 50 }, 80).lookup(79, []), /p is missing/)
  })
})

describe('a split', () => {
  const split = (side) => story({ provider: 'b' }).fault(70, 'split', { side }, 100)

  it('excuses what is on the other side, and either side while they merge', () => {
    passes(split(['b', 'c']).lookup(90, []), 'split')
    fails(split(['a', 'b']).lookup(90, []), /b is missing/)
    passes(split(['a', 'b']).lookup(110, []), 'merge')
    fails(split(['b', 'c']).lookup(155, []), /b is missing/)
  })

  it('does not excuse an answer that is of neither side', () => {
    fails(split(['a', 'b']).provide(80, 'two', { by: 'c' }).lookup(110, []), /b is missing, and c is missing/)
  })

  it('is what an offline member makes of an overlay of three, but not of four', () => {
    const offline = (members) => story({ members, provider: 'b' }).fault(70, 'offline', { peer: 'a' }, 100)
    passes(offline(['a', 'b', 'c']).lookup(95, []), 'split')
    fails(offline(['a', 'b', 'c', 'd']).lookup(95, []), /b is missing/)
  })
})

it('a node that asks for no updates may be stale, and no other', () => {
  const options = { a: { cutoff: 'none' } }
  passes(story({ options }).lookup(75, []), 'noUpdates')
  fails(story({ options }).lookup(95, []), /p is missing/)
  fails(story({ options }).lookup(75, [], { at: 'b' }), /p is missing/)
})

it('a history in which a false [] would mostly be excused decides too little', () => {
  const calm = story().lookup(70, LISTED).judge().tally
  const lossy = story().end(70, 'killed', 'b', 'c', 'd', 'p').lookup(100, LISTED).judge().tally
  assert.deepEqual([calm.excused, summarise(calm).decisive], [0, true])
  assert.deepEqual([lossy.excused, summarise(lossy).decisive], [1, false])
})

it('each allowance is a sentence of the guarantees', () => {
  const page = readFileSync(new URL('../../docs/guarantees.md', import.meta.url), 'utf8').replace(/\s+/g, ' ')
  assert.deepEqual(
    Object.values(ALLOWANCES).filter((sentence) => !page.includes(sentence)),
    []
  )
})

it('the judge imports nothing from outside its folder', () => {
  const files = readdirSync(import.meta.dirname).filter((name) => !name.endsWith('.test.js'))
  const sources = files.map((name) => readFileSync(new URL(name, import.meta.url), 'utf8')).join('\n')
  assert.deepEqual(sources.match(/from '(?!\.\/[\w-]+\.js').*/g), null)
})
