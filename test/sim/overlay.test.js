import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { normalise } from '../../src/core/zone.ts'
import { Chance } from '../../src/sim/chance.ts'
import { drawPeer, signBlank } from '../../src/sim/overlay/identities.ts'
import { layoutFor } from '../../src/sim/overlay/layout.ts'
import { Population } from '../../src/sim/overlay/population.ts'
import { signRecord } from '../../src/wire/records.ts'
import { World } from '../support/world.js'

const QUIET = { can: { failureTimeout: Infinity } }

/** How many zones there are at each depth. */
function depths(zones) {
  const counts = {}
  for (const { length } of zones) counts[length] = (counts[length] ?? 0) + 1
  return counts
}

describe('a layout', () => {
  for (const preset of ['default', 'paper']) {
    it(`tiles the space, one zone to a peer (${preset})`, () => {
      const layout = layoutFor({ preset, nodes: 100, seed: 1 })
      const zones = [...layout.keys()]
      assert.equal(new Set(layout.values()).size, 100)
      assert.deepEqual(normalise(zones), [''])
      assert.equal(
        zones.reduce((volume, { length }) => volume + 2 ** -length, 0),
        1
      )
    })
  }

  it("is more even after the product's joins than after random splits", () => {
    const spread = (preset) => Object.keys(depths(layoutFor({ preset, nodes: 100, seed: 1 }).keys())).length
    assert.ok(spread('default') <= 3 && spread('paper') > 3)
  })
})

describe('an installed overlay', () => {
  it('has the zones, links and heirs of one that grew by joins', () => {
    const grown = new World(QUIET).grow(80)
    grown.clock.advance(60_000)
    const layout = new Map(grown.nodes.map(({ id, can }) => [can.table.zones[0], id]))
    const installed = new Population(layout, QUIET, 1)
    const shape = ({ id, can }) => ({ id, holdings: can.served(), links: [...can.table.links.keys()].sort() })
    assert.deepEqual(installed.members.map(shape), grown.nodes.map(shape))
  })

  it('has a mean path of about √n / 2 hops without long links', () => {
    const grid = Array.from({ length: 64 }, (_, index) => [index.toString(2).padStart(6, '0'), `n${index}`])
    const population = new Population(new Map(grid), { can: { ...QUIET.can, longLinks: false } }, 1)
    assert.ok(Math.abs(population.meanPathHops(new Chance(1, 'paths')) - 4) < 0.15)
  })
})

describe('a simulated identity', () => {
  it('has a peer id and records as long as real ones', async () => {
    const key = await generateKeyPair('Ed25519')
    const peer = peerIdFromPrivateKey(key).toString()
    const statement = { key: 'key', sequence: Date.now() * 1000, ttl: 300_000, value: undefined }
    const author = { network: 'cup', peer, key, addresses: ['/ip4/192.0.2.1/tcp/4001'] }
    const real = await signRecord(statement, author, Date.now())
    const simulated = drawPeer(new Chance(1, 'identities'))
    assert.equal(simulated.length, peer.length)
    assert.equal(signBlank({ ...statement, sequence: 1 }, simulated).bytes.length, real.bytes.length)
  })
})
