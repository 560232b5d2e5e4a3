// Section 2 of the CUP paper, rule by rule, in virtual time. The rules hold over any structured overlay.
import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { checkTrees } from '../support/invariants.js'
import { RingWorld } from '../support/ring.js'
import { chain as chainIn, names, World } from '../support/world.js'

/** With the default lifetime, the time from one refresh to the next. */
const PERIOD = 270_000

for (const [name, Kind] of Object.entries({ CAN: World, 'a ring': RingWorld }))
  describe(`over ${name}`, () => {
    const chain = (options) => chainIn({ ...options, Kind })

    describe('2.1 the directory and the caches', () => {
      it('a birth puts the entry in the directory of the authority, and a deletion takes it out', () => {
        const { world, key, root, provider } = chain()
        const listed = () => names(root.cup.directory.fresh(key, world.clock.now()))
        assert.deepEqual(listed(), ['p'])
        world.withdraw(provider, key)
        assert.deepEqual(listed(), [])
      })

      it('refreshes keep an entry alive for many lifetimes', () => {
        const { world, key, leaf } = chain()
        world.clock.advance(10 * PERIOD)
        assert.deepEqual(world.lookup(leaf, key), ['p'])
      })

      it('every node on the path caches the answer, and the authority does not', () => {
        const { world, key, leaf, middle, upper, root, state } = chain()
        world.lookup(leaf, key)
        for (const node of [leaf, middle, upper])
          assert.deepEqual(names([...state(node).phase.answer.entries.values()]), ['p'])
        assert.equal(state(root).phase.is, 'authority')
        assert.equal(world.members.filter((node) => state(node) !== undefined).length, 4)
      })

      it('an expired entry answers no query', () => {
        const { world, key, leaf, provider } = chain({ cup: { cutoff: 'none' } })
        world.lookup(leaf, key)
        provider.crash('killed')
        world.clock.advance(301_000)
        assert.deepEqual(world.lookup(leaf, key), [])
      })
    })

    describe('2.2 routing', () => {
      it('a query goes hop by hop to the authority, and the answer returns the same way', () => {
        const { world, key, leaf, up, down } = chain()
        world.lookup(leaf, key)
        assert.deepEqual(world.hops('query'), up)
        assert.deepEqual(world.hops('first-time'), down)
      })

      it('the path ends at the first node with fresh entries', () => {
        const { world, key, leaf, middle, up } = chain()
        world.lookup(middle, key)
        world.record()
        assert.deepEqual(world.lookup(leaf, key), ['p'])
        assert.deepEqual(world.hops('query'), up.slice(0, 1))
      })
    })

    describe('2.3 bookkeeping', () => {
      it('a query sets the bit of the neighbour that it came from, and no other', () => {
        const { world, key, leaf, middle, upper, root, state } = chain()
        world.lookup(leaf, key)
        assert.equal(state(leaf).interest, undefined)
        assert.deepEqual(
          [middle, upper, root].map((node) => [...state(node).interest]),
          [[leaf.id], [middle.id], [upper.id]]
        )
      })

      it('popularity counts the queries since the last update', () => {
        const { world, key, leaf, state } = chain()
        for (let count = 0; count < 4; count++) world.lookup(leaf, key)
        assert.equal(state(leaf).demand.queries, 3)
        world.clock.advance(PERIOD)
        assert.equal(state(leaf).demand.queries, 0)
      })
    })

    describe('2.4 the kinds of update', () => {
      it('an append brings a new provider to every cache', () => {
        const { world, key, leaf, down } = chain()
        world.lookup(leaf, key)
        world.provide(world.add({ id: 'q', can: { client: true } }), key)
        world.clock.advance(100)
        assert.deepEqual(world.hops('append'), down)
        assert.deepEqual(names(leaf.cup.queries.peek(key)), ['p', 'q'])
      })

      it('a refresh extends cached entries before they expire', () => {
        const { world, key, leaf, down } = chain()
        world.lookup(leaf, key)
        world.record()
        world.clock.advance(310_000)
        assert.deepEqual(world.hops('refresh'), down)
        assert.deepEqual(world.lookup(leaf, key), ['p'])
        assert.deepEqual(world.hops('query'), [])
      })

      it('a withdrawal is pushed as a delete', () => {
        const { world, key, leaf, provider, down } = chain()
        world.lookup(leaf, key)
        world.withdraw(provider, key)
        world.clock.advance(100)
        assert.deepEqual(world.hops('delete'), down)
        assert.deepEqual(leaf.cup.queries.peek(key), [])
      })

      it('a delete is pushed, once, when a provider falls silent', () => {
        const { world, key, leaf, provider, down } = chain()
        world.lookup(leaf, key)
        provider.crash('vanished')
        world.clock.advance(290_000)
        assert.deepEqual(world.hops('delete'), [])
        world.clock.advance(20_000)
        assert.deepEqual(world.hops('delete'), down)
        assert.deepEqual(leaf.cup.queries.peek(key), [])
      })
    })

    describe('2.5 handling queries', () => {
      it('case 1: fresh entries answer at once, without a message', () => {
        const { world, key, leaf } = chain()
        world.lookup(leaf, key)
        world.record()
        assert.deepEqual(names(leaf.cup.lookup(key, assert.fail)), ['p'])
        world.clock.advance(5000)
        assert.deepEqual(world.sent, [])
      })

      it('case 2: the pending flag turns a burst along the path into one query', () => {
        const { world, key, leaf, middle, up } = chain()
        const answers = []
        for (let count = 0; count < 50; count++)
          for (const node of [leaf, middle]) node.cup.lookup(key, (set) => answers.push(names(set)))
        world.clock.advance(1000)
        assert.deepEqual(answers, Array(100).fill(['p']))
        assert.deepEqual(world.hops('query').sort(), up.toSorted())
      })

      it('case 3: expired entries bring one new query', () => {
        const { world, key, leaf, up } = chain({ cup: { capacity: 0 } })
        world.lookup(leaf, key)
        world.clock.advance(301_000)
        world.record()
        const answers = []
        for (let count = 0; count < 3; count++) leaf.cup.lookup(key, (set) => answers.push(names(set)))
        world.clock.advance(1000)
        assert.deepEqual(answers, [['p'], ['p'], ['p']])
        assert.deepEqual(world.hops('query'), up)
      })

      it('an empty answer is cached briefly, and the first append arrives', () => {
        const { world, key, leaf, provider } = chain({ provide: false })
        assert.deepEqual(world.lookup(leaf, key), [])
        assert.deepEqual(leaf.cup.queries.peek(key), [])
        world.clock.advance(31_000)
        assert.equal(leaf.cup.queries.peek(key), undefined)
        world.provide(provider, key)
        world.clock.advance(100)
        assert.deepEqual(names(leaf.cup.queries.peek(key)), ['p'])
      })
    })

    describe('2.6 handling updates', () => {
      const update = (world, key, provider, fields) => ({
        type: 'update',
        kind: 'append',
        key,
        lapses: [],
        distance: 2,
        partial: false,
        entries: [
          {
            record: { key, provider, sequence: 1, ttl: 1000, addresses: [], bytes: [] },
            expires: world.clock.now() + 1000,
            ...fields
          }
        ]
      })

      it('case 1: only a first-time update clears the pending flag', () => {
        const { world, key, leaf, middle, state } = chain()
        let answer
        leaf.cup.lookup(key, (set) => {
          answer = names(set)
        })
        leaf.cup.onUpdateMessage(middle.id, update(world, key, 'q'))
        assert.equal(state(leaf).phase.is, 'asking')
        world.clock.advance(1000)
        assert.deepEqual(answer, ['p'])
        assert.equal(state(leaf).phase.is, 'subscribed')
      })

      it('case 2: updates go to interested neighbours only', () => {
        const { world, key, middle, provider, down } = chain()
        world.lookup(middle, key)
        world.provide(provider, key, { value: 'new' })
        world.clock.advance(100)
        assert.deepEqual(world.hops('append'), down.slice(0, 2))
      })

      it('case 2: an unpopular key gets a second chance, and then a clear-bit', () => {
        const { world, key, leaf, state, up } = chain()
        world.lookup(leaf, key)
        world.clock.advance(PERIOD + 5000)
        assert.deepEqual(world.hops('clear-bit'), [])
        world.clock.advance(PERIOD)
        assert.equal(world.hops('clear-bit')[0], up[0])
        assert.equal(state(leaf), undefined)
      })

      it('case 2: a query between updates renews both chances', () => {
        const { world, key, leaf } = chain()
        for (let round = 0; round < 5; round++) {
          world.lookup(leaf, key)
          world.clock.advance(2 * PERIOD - 5000)
        }
        assert.deepEqual(world.hops('clear-bit'), [])
        assert.equal(world.hops('query').length, 3)
      })

      it('case 2: a node with an interested neighbour does not cut off, nor does a watcher', () => {
        const { world, key, leaf, down } = chain()
        const { sets } = world.watch(leaf, key)
        world.clock.advance(6 * PERIOD + 5000)
        assert.deepEqual(world.hops('clear-bit'), [])
        assert.deepEqual(world.hops('refresh'), Array(6).fill(down).flat())
        assert.deepEqual(sets, [['p']])
      })

      it('case 3: an expired update is neither applied nor pushed on', () => {
        const { world, key, leaf, middle, upper } = chain()
        world.lookup(leaf, key)
        middle.cup.onUpdateMessage(upper.id, update(world, key, 'late', { expires: world.clock.now() }))
        middle.cup.onUpdateMessage(upper.id, update(world, key, 'q'))
        world.clock.advance(100)
        assert.equal(middle.cup.counters.dropped.expired, 1)
        assert.deepEqual(names(leaf.cup.queries.peek(key)), ['p', 'q'])
      })

      it('an update that nobody asked for is not cached, and gets a clear-bit', () => {
        const { world, key, leaf, middle, state, up } = chain()
        leaf.cup.onUpdateMessage(middle.id, update(world, key, 'q'))
        world.clock.advance(2000)
        assert.equal(state(leaf), undefined)
        assert.equal(leaf.cup.counters.dropped.unsolicited, 1)
        assert.deepEqual(world.hops('clear-bit'), up.slice(0, 1))
      })
    })

    describe('2.7 handling clear-bits', () => {
      it('a clear-bit travels to the authority if no node on the way cares', () => {
        const { world, key, leaf, root, state, up } = chain()
        world.lookup(leaf, key)
        world.clock.advance(2 * PERIOD + 10_000)
        assert.deepEqual(world.hops('clear-bit'), up)
        assert.equal(state(root)?.interest, undefined)
      })

      it('it stops where the key is popular', () => {
        const { world, key, leaf, upper, up } = chain()
        world.lookup(leaf, key)
        world.clock.advance(PERIOD + 10_000)
        world.lookup(upper, key)
        world.clock.advance(PERIOD)
        assert.deepEqual(world.hops('clear-bit'), up.slice(0, 2))
      })

      it('it stops where another bit is set', () => {
        const { world, key, leaf, middle, state, up } = chain()
        const other = world.add({ can: { client: true, bootstrap: [middle.id] } })
        world.watch(other, key)
        world.lookup(leaf, key)
        world.clock.advance(2 * PERIOD + 10_000)
        assert.deepEqual(world.hops('clear-bit'), up.slice(0, 1))
        assert.deepEqual([...state(middle).interest], [other.id])
      })

      it('it rides along with the next message to that neighbour, and goes first', () => {
        const { world, key, leaf, state } = chain()
        world.lookup(leaf, key)
        world.until('the leaf has cut off', () => state(leaf) === undefined, 3 * PERIOD)
        world.record()
        world.clock.advance(100)
        assert.deepEqual(world.hops('clear-bit'), [])
        world.record()
        const now = world.clock.now()
        world.lookup(leaf, key)
        assert.deepEqual(
          world.sent.slice(0, 2).map(({ name, at }) => [name, at]),
          [
            ['clear-bit', now],
            ['query', now]
          ]
        )
        checkTrees(world, [key])
      })
    })

    describe('2.9 arrivals and departures', () => {
      /** A watcher at the leaf gets each of a stream of changes, from one upstream, while `disturb` does its work. */
      function followed(disturb) {
        const scene = chain()
        const { world, key, leaf, provider } = scene
        const { sets } = world.watch(leaf, key)
        const expected = [['p']]
        const change = () => {
          world.clock.advance(500)
          world.provide(provider, key, { value: `v${expected.length}` })
          expected.push([`p=v${expected.length}`])
        }
        change()
        disturb(scene, change)
        for (let count = 0; count < 3; count++) change()
        world.clock.advance(5000)
        assert.deepEqual(sets, expected)
        checkTrees(world, [key])
      }

      it('a joiner that becomes the authority gets the entries and the subscribers', () => {
        followed(({ world, key, root }, change) => {
          while (world.authority(key) === root) {
            world.start({ can: { client: false } })
            change()
          }
        })
      })

      it('an authority that leaves hands both to its heir', () => followed(({ root }) => root.leave()))

      it('a node on the path may leave', () => followed(({ middle }) => middle.leave()))

      it('the authority may crash', () => followed(({ root }) => root.crash('killed')))

      it('a node on the path may fall silent', () => {
        followed(({ world, upper }) => {
          upper.crash('vanished')
          world.clock.advance(15_000)
        })
      })

      it('with handover off, entries are missing until their next refresh', () => {
        const { world, key, root } = chain({ cup: { handover: false }, can: { copies: 1 } })
        root.leave()
        world.clock.advance(5000)
        assert.deepEqual(world.lookup(world.authority(key), key), [])
        world.clock.advance(PERIOD)
        assert.deepEqual(world.lookup(world.authority(key), key), ['p'])
      })
    })

    describe('2.10 the trees', () => {
      it('the paths of all queries form one tree, and an update crosses each of its edges once', () => {
        const world = new Kind().grow(40)
        const provider = world.add({ id: 'p', can: { client: true } })
        world.provide(provider, 'k')
        for (const node of world.members) world.lookup(node, 'k')
        checkTrees(world, ['k'])
        world.record()
        world.withdraw(provider, 'k')
        world.clock.advance(1000)
        const others = world.members.filter((node) => node !== world.authority('k'))
        assert.deepEqual(
          world.hops('delete').sort(),
          others.map((node) => `${world.path(node, 'k')[1].id}>${node.id}`).sort()
        )
      })
    })
  })
