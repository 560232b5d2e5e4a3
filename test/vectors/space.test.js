import assert from 'node:assert/strict'
import { test } from 'node:test'
import { CID } from 'multiformats/cid'
import { Space } from '../../src/can/index.ts'
import { Table } from '../../src/can/links/table.ts'
import { rankHeirs } from '../../src/can/ownership/heirs.ts'
import { nextHop } from '../../src/can/routing/next-hop.ts'
import { keyToBytes } from '../../src/core/key.ts'
import { normalise, subtract } from '../../src/core/zone.ts'
import { toKey } from '../../src/libp2p/api/arguments.ts'
import { bytes, hex, load } from './load.js'

const lists = { ...load('points'), ...load('zones'), ...load('routes') }

/** Each list's check: it returns the fields of a case as our code computes them. */
const CHECKS = {
  points(space, { text, cid, key }) {
    const ours = toKey(text ?? (cid === undefined ? bytes(key) : CID.parse(cid)))
    const point = space.locate(ours)
    return { key: hex(keyToBytes(ours)), point, coordinates: space.coordinates(point) }
  },
  boxes: (space, { zone }) => space.box(zone),
  distances: (space, { zone, point }) => ({ distance: space.distance([zone], space.coordinates(point)) }),
  touching(space, { a, b }) {
    assert.equal(space.touches(a, b), space.touches(b, a))
    return { touches: space.touches(a, b) }
  },
  normalising: (_, { zones }) => ({ normalised: normalise(zones) }),
  subtracting: (_, { zones, holes }) => ({ left: subtract(zones, holes) }),
  longLinks: (space, { zone }) => ({ points: space.longLinkTargets(zone).sort() }),
  heirs: (space, { zone, members }) => ({ ranked: rankHeirs(space, zone, members).map(({ peer }) => peer) }),
  routes(space, { zones, links, point }) {
    const table = new Table(space)
    table.setZones(zones)
    for (const { peer, zones: claim, contacts } of links) {
      table.setClaim(Object.assign(table.add(peer, [], 0), { state: { contacts } }), claim)
    }
    return { nextHop: nextHop(table, space.coordinates(point)) ?? null }
  }
}

for (const [name, cases] of Object.entries(lists)) {
  test(`the vectors for ${name}`, () => {
    assert.ok(cases.length > 0)
    for (const vector of cases) {
      assert.deepEqual({ ...vector, ...CHECKS[name](Space.of(vector.dimensions ?? 2), vector) }, vector)
    }
  })
}
