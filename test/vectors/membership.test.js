import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { Space } from '../../src/can/index.ts'
import { anyOverlap, intersect, normalise, within } from '../../src/core/zone.ts'
import { load } from './load.js'
import { Stage } from './stage.js'

const { gaps, takeovers, overlaps } = load('membership')

test('the vectors for gaps', () => {
  assert.ok(gaps.length > 0)
  for (const { dimensions, zones, accepted, gaps: expected } of gaps) {
    assert.deepEqual(Space.of(dimensions).gaps(zones, [...zones, ...accepted]), expected)
  }
})

describe('the vectors for takeovers', () => {
  for (const { name, dimensions, peer, zones, lost, links, claims, sources } of takeovers) {
    test(name, () => {
      const stage = new Stage(dimensions)
      const { clock } = stage
      const node = stage.start({ peer, zones })
      for (const part of [lost, ...links]) stage.play(part)
      clock.advance(0)
      stage.kill(lost.peer)

      const claimed = claims.map(({ zone }) => zone)
      for (const { zone, earliestMs, latestMs } of claims) {
        assert.ok(
          clock.runUntil(() => within(node.table.zones, zone), latestMs - clock.now()),
          `${zone} is late`
        )
        assert.ok(clock.now() >= earliestMs, `${zone} is claimed after only ${clock.now()} ms`)
      }
      clock.advance(claims.length > 0 ? 500 : 20_000)
      const vacant = lost.holdings.map(({ zone }) => zone)
      assert.deepEqual(intersect(node.table.zones, vacant), normalise(claimed))
      assert.deepEqual([...stage.fetched].sort(), sources)
    })
  }
})

describe('the vectors for overlaps', () => {
  for (const { name, dimensions, rivals, thirds } of overlaps) {
    test(name, () => {
      // Either both learn of the overlap at once, or one does so 200 ms later and has the other's result to go by.
      for (const late of [undefined, ...rivals]) {
        const stage = new Stage(dimensions, (to) => (to === late?.peer ? Math.max(200 - stage.clock.now(), 1) : 1))
        const nodes = rivals.map((rival) => stage.start(rival))
        const held = () => nodes.map(({ table }) => table.zones)
        for (const third of thirds) stage.play(third)
        stage.clock.advance(0)
        for (const [from, to] of [nodes, nodes.toReversed()]) {
          if (to.self !== late?.peer) to.receive(from.self, { ...from.announcer.claim, need: 'contacts' })
        }

        stage.clock.advance(999)
        assert.deepEqual(
          held(),
          rivals.map(({ zones }) => zones),
          'nothing is given up in the first second'
        )
        stage.clock.advance(500)
        assert.deepEqual(
          held(),
          rivals.map(({ keeps }) => keeps)
        )
      }
    })
  }
})

test('several rivals come to hold each point once, in a division that depends on the order in which they meet', () => {
  for (const claims of [
    ['', '', ''],
    ['', '00', '11'],
    ['', '00', '01', '1'],
    ['', '', '0', '1']
  ]) {
    const meetings = claims.flatMap((_, to) => claims.slice(0, to).map((_, from) => [from, to]))
    const divisions = new Set()
    for (const first of meetings.keys()) {
      const stage = new Stage(2, () => 1)
      const nodes = claims.map((zone, index) => stage.start({ peer: `member ${index}`, zones: [zone] }))
      for (const [from, to] of [...meetings.slice(first), ...meetings.slice(0, first)]) {
        nodes[to].receive(nodes[from].self, { ...nodes[from].announcer.claim, need: 'contacts' })
        stage.clock.advance(100)
      }
      stage.clock.advance(30_000)
      const held = nodes.map(({ table }) => table.zones)
      const division = JSON.stringify(held)
      assert.deepEqual(normalise(held.flat()), [''], division)
      assert.ok(
        held.every((zones, index) => zones.length > 0 && !anyOverlap(zones, held.slice(0, index).flat())),
        division
      )
      divisions.add(division)
    }
    assert.ok(divisions.size > 1)
  }
})
