import assert from 'node:assert/strict'
import { withInstance } from '../../src/core/slots.ts'
import { wholeSets } from '../../src/cup/watches.ts'
import { catalogKey, instancesKey } from '../../src/offer/keys.ts'
import { makeOlder } from '../support/older.js'
import { bytes, World } from '../support/world.js'

export const DAY = 86_400_000
export const CATALOG = catalogKey('models/')
export const range = (count) => Array.from({ length: count }, (_, index) => index)
const shown = (result) => (Array.isArray(result) ? result.map(({ record }) => record.instance ?? '-').sort() : result)

/** A world whose calls are those of the services, with instances and catalogs. */
export class OfferWorld extends World {
  client(options) {
    return this.add({ ...options, can: { client: true, ...options?.can } })
  }

  /** A member of a version without instances. */
  older() {
    const node = makeOlder(this.start(), this.network)
    this.until('it has joined', () => node.can.joined)
    this.clock.advance(5000)
    return node
  }

  /** Provides at once each of the `[key, options]`, and gives the failures. */
  offerAll(node, offers) {
    const results = []
    for (const [key, { instance, value, ttl = DAY, ...rest } = {}] of offers) {
      const offer = { value: value && bytes(value), ttl, ...rest }
      node.cup.offers.provide(withInstance(key, instance), offer, (failure) => results.push(failure))
    }
    this.until('all have ended', () => results.length === offers.length, 600_000)
    return results.filter(Boolean)
  }

  offer(node, key, options) {
    assert.deepEqual(this.offerAll(node, [[key, options]]), [])
  }

  retire(node, key, instance) {
    assert.ifError(this.call('the withdrawal', (done) => node.cup.offers.withdraw(withInstance(key, instance), done)))
  }

  /** The instances of a key, or the names of a catalog, or the failure. */
  read(node, key) {
    return shown(this.call('the lookup', (done) => node.cup.reads.lookup(key, done)))
  }

  sets(node, key) {
    const sets = []
    node.cup.reads.follow(
      key,
      wholeSets((result) => sets.push(shown(result)))
    )
    this.until('it has its first set', () => sets.length > 0)
    return sets
  }

  holders(key) {
    return this.members.filter(({ cup }) => cup.directory.listings.has(key))
  }

  /** A key whose instances have their authority at the member. */
  keyOf({ can }) {
    return range(1000)
      .map((index) => `key ${index}`)
      .find((key) => can.owns(can.locate(instancesKey(key))))
  }
}
