import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { encodingLength } from 'uint8-varint'
import { simulate } from '../../src/sim/index.ts'
import { Traffic } from '../../src/sim/load/traffic.ts'
import { encodeCanMessage } from '../../src/wire/can-codec.ts'

const BUSY = { nodes: 16, rate: 20, keys: 10, replicas: 2, ttl: 40_000, duration: 100_000 }
const paper = (options) => simulate({ preset: 'paper', nodes: 64, duration: 1_500_000, rate: 0.2, ...options })

describe('a run', () => {
  for (const preset of ['default', 'paper']) {
    it(`repeats from its seed (${preset})`, () => {
      const options = { ...BUSY, preset, churn: 4, burst: { rate: 50, every: 60_000 }, slowdown: { share: 0.5 } }
      const first = simulate({ ...options, seed: 7 })
      assert.notDeepEqual(simulate({ ...options, seed: 8 }), first)
      assert.deepEqual(simulate({ ...options, seed: 7 }), first)
    })
  }

  it('makes the same lookups whatever the policy', () => {
    const counts = ['standard', 'all-out', ({ queries }) => queries > 1].map((policy) => paper({ policy }).lookups)
    assert.equal(new Set(counts).size, 1)
  })

  it('reports its progress up to the end', () => {
    const shares = []
    simulate({ nodes: 4, onProgress: (share) => shares.push(share) })
    assert.deepEqual(
      shares,
      shares.toSorted((a, b) => a - b)
    )
    assert.ok(shares.length > 10 && shares[0] < 0.1 && shares.at(-1) === 1)
  })

  it('works with a single node, and without lookups', () => {
    const alone = simulate({ nodes: 1 })
    assert.ok(alone.lookups > 0 && alone.hits === alone.lookups && alone.messages === 0)
    const idle = simulate({ nodes: 8, rate: 0 })
    assert.deepEqual([idle.lookups, idle.totalCost, idle.missLatency, idle.lookupLatency], [0, 0, 0, 0])
    assert.ok(idle.sent.directory > 0)
  })
})

describe('the costs', () => {
  it('charge a lone miss at distance D with 2 + 4 + … + 2D hops, and 2D messages', () => {
    const lone = Array.from({ length: 10 }, (_, seed) => paper({ seed, nodes: 32, rate: 1, duration: 1000 })).filter(
      ({ lookups, sent }) => lookups === 1 && sent.queries > 1 && sent.updates + sent.clearBits === 0
    )
    assert.ok(lone.length > 0)
    for (const { sent, missCost, misses, messages, lookupLatency, missLatency } of lone) {
      const hops = sent.queries
      assert.deepEqual(
        { missCost, misses, messages, lookupLatency, missLatency },
        {
          missCost: hops * (hops + 1),
          misses: hops,
          messages: 2 * hops,
          lookupLatency: 2 * hops,
          missLatency: hops + 1
        }
      )
    }
  })

  it("leave out the replicas' own traffic only in the paper's preset", () => {
    assert.equal(paper({ replicas: 3 }).sent.directory, 0)
    const { sent, messages, overhead, missCost, totalCost } = simulate({ ...BUSY, rate: 2 })
    assert.ok(sent.directory > 0 && sent.updates > 0 && sent.clearBits > 0)
    assert.equal(overhead, sent.updates + sent.clearBits + sent.refusals)
    assert.equal(totalCost, missCost + overhead)
    assert.equal(messages, overhead + sent.queries + sent.answers + sent.directory)
  })

  it('show keep-alives on request, apart from what CUP sends', () => {
    const options = { nodes: 8, ttl: 10_000, duration: 60_000 }
    const [off, on] = [false, true].map((keepAlives) => simulate({ ...options, keepAlives }))
    assert.ok(off.overlayMessages === 0 && on.overlayMessages > 8 * 10, `${on.overlayMessages} keep-alives`)
    assert.ok(on.messages < 1.2 * off.messages)
  })

  it("give the overlay's bytes as its codec writes them", (t) => {
    const count = t.mock.method(Traffic.prototype, 'count')
    const { overlayBytes } = simulate({ nodes: 8, ttl: 10_000, duration: 60_000, churn: 2 })
    const sent = count.mock.calls.map((call) => call.arguments).filter(([protocol]) => protocol === 'can')
    const lengths = sent.map(([, message]) => encodeCanMessage(message).length)
    assert.ok(['ping', 'pong', 'state'].every((type) => sent.some(([, message]) => message.type === type)))
    assert.equal(
      overlayBytes,
      lengths.reduce((sum, length) => sum + encodingLength(length) + length, 0)
    )
  })

  it('follow the delay between two regions', () => {
    // Two nodes are in Dallas and Toronto, 34 ms apart by round trip.
    const { missLatency, misses } = simulate({
      nodes: 2,
      regions: true,
      policy: 'none',
      keys: 200,
      zipf: 0,
      ttl: 60_000,
      duration: 200_000
    })
    assert.ok(misses > 50 && Math.abs(missLatency - 0.34) < 0.02, `${misses} misses of ${missLatency} hops`)
  })

  it('count the bytes of every entry in an answer', () => {
    const [one, five] = [1, 5].map((replicas) => paper({ replicas, policy: 'none' }))
    const size = ({ bytes, sent }) => bytes / sent.answers
    // An entry holds at least a key of 34 bytes, a public key of 32 and a signature of 64.
    assert.ok(size(one) > 130 && size(five) > size(one) + 4 * 130, `${size(one)} and ${size(five)} bytes`)
  })
})

describe("the paper's findings", () => {
  it('second-chance costs less than standard caching', () => {
    const [cup, standard] = ['second-chance', 'standard'].map((policy) => paper({ policy }))
    assert.equal(standard.sent.updates, 0)
    assert.ok(cup.totalCost < 0.7 * standard.totalCost && cup.missLatency < standard.missLatency)
    assert.ok(cup.justifiedShare > 0 && cup.justifiedShare <= 1)
  })

  it('coalescing saves messages when lookups come in crowds', () => {
    const [standard, none] = ['standard', 'none'].map((policy) => paper({ policy, rate: 200, duration: 10_000 }))
    assert.equal(standard.sent.queries, standard.misses)
    assert.equal(none.sent.queries, 63)
    assert.ok(standard.messages > 2 * none.messages)
  })

  it('a higher push level trades misses for overhead, and level 0 pushes nothing', () => {
    const [none, near, far] = [0, 2, 20].map((level) => paper({ policy: { policy: 'push-level', level } }))
    assert.deepEqual(none, paper({ policy: 'none' }))
    assert.ok(none.missCost > near.missCost && near.missCost > far.missCost)
    assert.ok(none.overhead < near.overhead && near.overhead < far.overhead)
  })

  it('many replicas mislead the naive cut-off', () => {
    const [naive, independent] = [true, false].map((naiveCutoff) => paper({ replicas: 20, naiveCutoff }))
    assert.ok(naive.missCost > 2 * independent.missCost)
  })

  it('slow nodes cost misses, but no lookup', () => {
    const full = paper({ rate: 2 })
    assert.deepEqual(paper({ rate: 2, slowdown: { share: 1 } }), full)
    for (const pattern of ['up-and-down', 'once-down-always-down']) {
      const slow = paper({ rate: 2, slowdown: { share: 0, pattern } })
      assert.ok(slow.missCost > full.missCost && slow.sent.updates < full.sent.updates, pattern)
      assert.equal(slow.failed, 0)
    }
  })
})

describe('the check of answers', () => {
  it('sees the providers that a subset of refreshes leaves out', () => {
    const options = { ...BUSY, replicas: 5 }
    assert.equal(simulate(options).incomplete, 0)
    assert.ok(simulate({ ...options, refreshes: { subset: 2 } }).incomplete > 0)
  })

  it('sees entries lost without handover, and crashed providers that live on', () => {
    const options = { ...BUSY, churn: 10, crashes: 0 }
    const orderly = simulate(options)
    assert.ok(orderly.overlayMessages > 0 && orderly.failed === 0)
    assert.ok(simulate({ ...options, handover: false }).incomplete > orderly.incomplete + 20)
    assert.ok(simulate({ ...options, crashes: 1 }).stale > orderly.stale + 20)
  })
})

describe('bad options', () => {
  const cases = [
    [null, /must be an object/],
    [{ node: 8 }, /no option "node"/],
    [{ preset: 'fast' }, /preset must be one of/],
    [{ nodes: 0 }, /nodes must be/],
    [{ nodes: '8' }, /nodes must be/],
    [{ rate: Number.NaN }, /rate must be/],
    [{ rate: Infinity }, /rate must be/],
    [{ policy: 'sometimes' }, /policy must be one of "standard"/],
    [{ policy: { policy: 'linear' } }, /alpha must be/],
    [{ nodes: 4, replicas: 5 }, /replicas must be at most the number of nodes/],
    [{ keys: 10_000, replicas: 100 }, /keys × replicas/],
    [{ seed: 1.5 }, /seed must be/],
    [{ duration: 0 }, /duration must be/],
    [{ ttl: 10 }, /ttl must be/],
    [{ burst: {} }, /burst.rate must be/],
    [{ burst: { rate: 1, length: 20, every: 10 } }, /burst.length must be/],
    [{ churn: -1 }, /churn must be/],
    [{ slowdown: { share: 2 } }, /slowdown.share must be/],
    [{ refreshes: 'some' }, /refreshes must be/],
    [{ regions: 10 }, /regions must be/],
    [{ onProgress: true }, /onProgress must be/]
  ]
  for (const [options, message] of cases) {
    it(`are named: ${message.source}`, () => {
      assert.throws(() => simulate(options), { name: 'InvalidParametersError', message })
    })
  }
})
