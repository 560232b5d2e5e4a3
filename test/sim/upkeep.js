/** What one death, one recall and one spike of delays cost an overlay. Run it with a number of members to print them. */
import assert from 'node:assert/strict'
import { normalise } from '../../src/core/zone.ts'
import { Chance } from '../../src/sim/chance.ts'
import { drawPeer } from '../../src/sim/overlay/identities.ts'
import { settingsOf } from '../../src/sim/settings.ts'
import { populationFor } from '../../src/sim/simulate.ts'

const HOP = 100
const DEATHS = 20
const SPIKE = { lasts: 10_000, least: 2500, most: 7500 }

/** Members with the default options, at rest. */
export function overlayOf(nodes, seed = 1) {
  const population = populationFor(settingsOf({ nodes, seed, keepAlives: true }))
  population.network.handshakes = true
  return population
}

const pick = ({ clock }, list) => list[Math.floor(clock.random() * list.length)]

function until({ clock }, what, condition) {
  for (let waited = 0; !condition(); waited += 250) {
    assert.ok(waited < 180_000, `timed out waiting until ${what}`)
    clock.advance(250)
  }
}

function provide(population, providers, keys, offer) {
  let open = keys.length
  for (const [index, key] of keys.entries()) {
    providers[index % providers.length].cup.provider.provide(key, { ttl: 3_600_000, ...offer }, (failure) => {
      assert.equal(failure, undefined)
      open--
    })
  }
  until(population, 'the keys are provided', () => open === 0)
}

/** Counts all messages but those that keep links, until `isOver` and for 5 s more. */
function count(population, what, isOver) {
  let sent = 0
  population.network.onSend = (_from, _to, _protocol, { type }) => {
    if (!['ping', 'pong', 'state', 'find', 'found'].includes(type)) sent++
  }
  until(population, what, isOver)
  population.clock.advance(5000)
  population.network.onSend = undefined
  return sent
}

/** The messages for each of some clients that are killed, with one ephemeral entry each. */
export function costOfDeath(population) {
  const { clock, members } = population
  const chance = new Chance(1, 'providers')
  const ids = Array.from({ length: DEATHS }, () => drawPeer(chance))
  const providers = ids.map((id) => population.attachClient(id, pick(population, members)))
  provide(population, providers, ids, { ephemeral: true })
  clock.advance(5000)
  const copies = () => members.reduce((sum, { cup }) => sum + cup.directory.ephemeralProviders().length, 0)
  assert.equal(copies(), 3 * DEATHS)
  for (const provider of providers) provider.crash('killed')
  return count(population, 'the entries are gone', () => copies() === 0) / DEATHS
}

/** The messages for each member, when one recalls its zone. */
export function costOfRecall(population) {
  const { can, cup } = pick(population, population.members)
  cup.repair.recover(can.zones)
  const isOver = () => cup.completeness.recovering().length === 0
  assert.ok(!isOver())
  return count(population, 'the zone is complete', isOver) / population.members.length
}

/** Every message is seconds late for a while, and no one dies. Random members look keys up until all is in order. */
export function delaySpike(population) {
  const { clock, network, members } = population
  const keys = Array.from({ length: 2 * members.length }, (_, index) => `key-${index}`)
  provide(population, members.slice(0, 3), keys)
  clock.advance(9000)
  const sum = (of) => members.reduce((total, member) => total + of(member), 0)
  const recalls = () => sum(({ cup }) => cup.repair.recallCount)
  const [start, before] = [clock.now(), recalls()]
  const extra = () => SPIKE.least + (SPIKE.most - SPIKE.least) * clock.random()
  network.latency = () => HOP + (clock.now() < start + SPIKE.lasts ? extra() : 0)

  const answers = { right: 0, wrong: 0, failed: 0 }
  const judge = (result) => answers[!Array.isArray(result) ? 'failed' : result.length === 1 ? 'right' : 'wrong']++
  const isWhole = () => {
    const served = members.flatMap(({ can }) => can.served().map(({ zone }) => zone))
    const once = served.reduce((area, zone) => area + 2 ** -zone.length, 0) === 1 && normalise(served)[0] === ''
    return once && members.every(({ cup }) => cup.completeness.recovering().length === 0)
  }
  let amissAt = start + SPIKE.lasts
  until(population, 'each zone has one owner, with all its entries', () => {
    for (let left = 5; left > 0; left--) {
      const hit = pick(population, members).cup.lookup(pick(population, keys), judge)
      if (hit !== undefined) judge(hit)
    }
    if (!isWhole()) amissAt = Math.max(amissAt, clock.now())
    return clock.now() > amissAt + 12_000
  })
  const takeovers = sum(({ can }) => can.counts().takeovers)
  return { recalls: recalls() - before, takeovers, seconds: (amissAt - start) / 1000, ...answers }
}

if (import.meta.main) {
  const measures = { death: costOfDeath, recall: costOfRecall, spike: delaySpike }
  const [nodes, ...names] = process.argv.slice(2)
  const population = overlayOf(Number(nodes))
  for (const name of names) console.log(name, measures[name](population))
}
