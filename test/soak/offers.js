import assert from 'node:assert/strict'
import { seededRandom } from '../../src/sim/virtual-clock.ts'
import { describeEntry } from '../judge/judge.js'
import { listOf } from '../judge/presence.js'
import { TIMES } from '../judge/promises.js'
import { generate } from './generator.js'

const KEYS = ['models/a', 'models/b', 'models/c', 'models/d']
const READ = [...KEYS, listOf('models/'), listOf('models/')]
/** It outlasts a run. A crashed peer's instances may go with its entry under the key, before their own lifetimes end. */
const TTL = 360_000
const DURATION = 90_000

/**
 * Reads a stream of changes. While that says `live`, its set is a lookup's answer, and is sampled as one. While it says
 * `stale` it is like a lookup that waits, which only a fault or an older member can excuse.
 */
function readChanges(stage, node, key, { lag, mayStayStale }) {
  const begin = () => stage.history.lookup(node.run, key, { streamed: true })
  const set = new Map()
  let [status, waiting, timer, ended] = ['opening', begin(), undefined, false]
  let take
  const wait = () => {
    waiting = begin()
    timer = stage.after(TIMES.timeout, () => {
      if (!node.process.alive) return
      waiting('UnavailableError')
      wait()
    })
  }
  const apply = ({ type, entry }) => {
    if (entry === undefined) {
      assert.notEqual(type, status, `${node.peer} was told ${type} twice for ${key}`)
      status = type
      return
    }
    const name = describeEntry({ ...entry, value: undefined })
    assert.equal(set.has(name), type !== 'added', `${node.peer} was told that ${name} is ${type} under ${key}`)
    if (type === 'removed') set.delete(name)
    else set.set(name, entry)
  }
  const read = () => {
    if (ended || !stage.running.includes(node)) return
    for (let change = take?.(); change !== undefined; change = take()) apply(change)
    if (status === 'stale' && waiting === undefined && !mayStayStale) wait()
    if (status !== 'live') return
    timer?.cancel()
    const record = waiting ?? begin()
    waiting = undefined
    record([...set.values()])
  }
  const unfollow = node.process.changes(key, (news) => {
    if (typeof news === 'string') return waiting(news)
    take = news
    // A slow reader gets its changes merged.
    return waiting === undefined && lag > 0 ? stage.after(lag, read) : read()
  })
  const stop = () => {
    ended = true
    timer?.cancel()
    if (node.process.alive) unfollow()
  }
  return { read, stop }
}

/** A seed's faults and traffic, and beside them instances, a catalog and streams of changes. Odd seeds have older members. */
export function generateOffers(seed) {
  const { settings, play } = generate(seed)
  const random = seededRandom(seed + 2 ** 28)
  const pick = (list) => list[Math.floor(random() * list.length)]
  const older = seed % 2 === 1
  // A small directory is sized for the seed's own entries, and there are twice as many here.
  const { limits } = settings.cup
  if (limits?.directoryBytes !== undefined) settings.cup.limits = { directoryBytes: 2 * limits.directoryBytes }

  function addOffers(stage) {
    const [streams, busy] = [[], new Set()]
    const current = () => stage.running.filter(({ run }) => !run.options.older)
    // A run without its predecessor's datastore would replace that one's entry under the key, and so hide its instances.
    const isWhole = ({ peer }) =>
      stage.nodes
        .filter((node) => node.peer === peer)
        .slice(1)
        .every(({ run }) => run.datastore)
    const read = () => {
      const [node, key] = [pick(stage.running), pick(READ)]
      if (node !== undefined && (KEYS.includes(key) || !node.run.options.older)) stage.lookup(node, key)
      pick(streams)?.read()
    }
    const write = (node, key, instance) => {
      const name = instance === undefined ? key : `${key}#${instance}`
      const call = `${node.run.started} ${name}`
      if (busy.has(call)) return
      busy.add(call)
      const done = () => {
        busy.delete(call)
        for (const delay of [0, random() * 500, random() * 4000]) stage.after(delay, read)
      }
      // Instances may be ephemeral beside an ordinary entry, but not the other way round.
      const ephemeral = key === KEYS[0] || (instance !== undefined && random() < 0.3)
      if (node.provided.has(name) && random() < 0.6) stage.withdraw(node, name, done)
      else stage.provide(node, name, { ttl: TTL, ephemeral, catalog: random() < 0.7 }, done)
    }
    const step = () => {
      const [node, dice] = [pick(current()), random()]
      const provider = pick(
        current()
          .filter((each) => isWhole(each) && !['n0', 'n1'].includes(each.peer))
          .slice(0, 5)
      )
      if (node === undefined || provider === undefined) return
      if (dice < 0.3) write(provider, pick(KEYS), pick([undefined, 'x', 'x', 'y']))
      else if (dice < 0.36)
        streams.push(readChanges(stage, node, pick(READ), { lag: pick([0, 0, 700]), mayStayStale: older }))
      else if (dice < 0.38 && !older) stage.watch(node, pick(READ))
      else read()
    }
    // As in the other traffic, most answers have an entry that few faults can excuse. One key is empty at times.
    const anchor = (node) => {
      for (const key of KEYS.slice(0, 3)) stage.provide(node, key, { ttl: TTL })
      stage.provide(node, 'models/anchor', { ttl: TTL, catalog: true })
    }
    for (const node of stage.nodes.slice(0, 2)) {
      const others = stage.onRestart.get(node.peer)
      anchor(node)
      stage.onRestart.set(node.peer, (next) => {
        others?.(next)
        anchor(next)
      })
    }
    for (let count = 0; count < 200; count++) stage.after(random() * DURATION, step)
    for (let count = 0; count < 40; count++) stage.after(DURATION + random() * 60_000, read)
    stage.watches.push({ node: { frozen: true }, stop: () => streams.forEach(({ stop }) => void stop()) })
    for (let count = 0; older && count < 2; count++) {
      stage.after(5000 + random() * 30_000, () => {
        const node = stage.start({ can: { older: true } })
        const stay = 5000 + random() * 30_000
        if (count === 0) stage.after(stay, () => stage.running.includes(node) && stage.stop(node))
      })
    }
  }

  return {
    settings,
    play(stage) {
      // Once the seed's own anchors have been set.
      const begin = () => (stage.onRestart.size > 0 ? addOffers(stage) : stage.after(500, begin))
      begin()
      play(stage)
    }
  }
}
