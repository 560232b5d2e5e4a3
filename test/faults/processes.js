/** 24 members in processes of their own, under load, while some are killed and some frozen. See docs/faults.md. */
import { setTimeout as sleep } from 'node:timers/promises'
import { Space } from '../../src/can/space.ts'
import { within } from '../../src/core/zone.ts'
import { DEFAULT_TTL } from '../../src/provider/provider.ts'
import { until } from '../support/wait.js'
import { GRACE, Ledger } from './ledger.js'
import { NodeProcess, tile } from './node-process.js'
import { describeMachine, judge, seconds } from './report.js'

const MEMBERS = 24
const KEYS = 600
const PROVIDERS_A_KEY = 2
const LOOKUPS_A_SECOND = 300
const CHANGES_A_SECOND = 5
/** Until their code is compiled, so many new processes keep two cores busy by themselves. Its lookups don't count. */
const WARM_UP = 40_000
const FAULTS = ['kill', 'kill', 'freeze', 'kill', 'kill', 'freeze', 'kill', 'kill', 'freeze']
const TARGETS = { right: 0.999, kill: 2000, freeze: 15_000 }

const everyone = []
/** Those that are neither killed nor frozen. */
const awake = []
const ledger = new Ledger()
/** How many lookups failed with each message. */
const errors = new Map()
const pick = (list) => list[Math.floor(Math.random() * list.length)]
const locate = (key) => Space.of(2).locate(key)

function settled() {
  return until('the zones tile the space', () => sleep(200).then(() => tile(awake)), 90_000)
}

async function startMembers() {
  while (everyone.length < MEMBERS) {
    const bootstrap = pick(awake)?.addresses
    const batch = Array.from({ length: everyone.length === 0 ? 1 : 2 }, () => ({ can: { bootstrap } }))
      .slice(0, MEMBERS - everyone.length)
      .map((options) => new NodeProcess(options))
    everyone.push(...batch)
    await Promise.all(batch.map((member) => member.started.then(() => member.call('ready'))))
    awake.push(...batch)
  }
  await settled()
}

/** Calls `action` so many times a second, catching up after a late timer, until the returned function is called. */
function atRate(rate, action) {
  const start = performance.now()
  const open = new Set()
  let made = 0
  const timer = setInterval(() => {
    for (; made < ((performance.now() - start) * rate) / 1000; made++) {
      const call = action().then(() => open.delete(call))
      open.add(call)
    }
  }, 20).unref()
  return () => {
    clearInterval(timer)
    return Promise.all(open)
  }
}

function startLoad(offers) {
  const tally = { right: 0, missing: 0, stale: 0, failed: 0, cached: 0, changes: 0, unacknowledged: 0 }
  const lookups = atRate(LOOKUPS_A_SECOND, async () => {
    const [member, { key }, start] = [pick(awake), pick(offers), performance.now()]
    try {
      const { providers, cached } = await member.call('probe', key)
      const { missing, stale } = ledger.compare(key, providers, start - GRACE, performance.now())
      tally[missing.length > 0 ? 'missing' : stale.length > 0 ? 'stale' : 'right']++
      if (cached) tally.cached++
    } catch (error) {
      // A lookup whose own process was killed has no outcome.
      if (error.name === 'Exited') return
      tally.failed++
      errors.set(String(error), (errors.get(String(error)) ?? 0) + 1)
    }
  })
  const changes = atRate(CHANGES_A_SECOND, async () => {
    const offer = pick(offers.filter(({ provider, busy }) => !busy && awake.includes(provider)))
    Object.assign(offer, { busy: true, listed: !offer.listed })
    const acknowledged = await ledger.change(offer.provider, offer.key, offer.listed)
    if (offer.provider.running) tally[acknowledged ? 'changes' : 'unacknowledged']++
    offer.busy = false
  })
  return () => Promise.all([lookups(), changes()]).then(() => tally)
}

/** The ms from a signal until the victim's zone is read and written again, by keys that no cache can answer. */
async function recovery(victim, signal) {
  const { zones } = await victim.call('overlay')
  const keys = []
  for (let index = 0; keys.length < 6; index++) {
    if (within(zones, locate(`${victim.id} ${index}`))) keys.push(`${victim.id} ${index}`)
  }
  const [read, written] = [keys.slice(0, 3), keys.slice(3)]
  const provider = pick(awake)
  for (const key of read) if (!(await ledger.change(provider, key, true))) throw new Error(`Cannot provide ${key}`)

  const start = performance.now()
  victim.signal(signal)
  const isFound = (key) =>
    pick(awake)
      .call('lookup', key)
      .then((providers) => providers.includes(provider.id))
      .catch(() => false)
  await Promise.all([
    ...read.map((key) => until(`${key} is found`, () => isFound(key), 60_000)),
    ...written.map((key) => until(`${key} is provided`, () => ledger.change(pick(awake), key, true), 60_000))
  ])
  return performance.now() - start
}

async function inflict(fault) {
  const [victim] = awake.splice(awake.indexOf(pick(awake)), 1)
  if (fault === 'kill') ledger.kill(victim)
  const took = await recovery(victim, fault === 'kill' ? 'SIGKILL' : 'SIGSTOP')
  console.log(`     ${fault}: recovered in ${seconds(took)}`)
  if (fault === 'freeze') {
    victim.signal('SIGCONT')
    awake.push(victim)
  }
  await settled()
  await sleep(2000)
  return took
}

/** Asks each key's authority, so that no cache can hide a loss. */
async function audit() {
  const views = await Promise.all(awake.map((member) => member.call('overlay')))
  const totals = { required: 0, lost: 0, revived: 0 }
  for (const key of ledger.keys()) {
    const authority = awake[views.findIndex(({ zones }) => within(zones, locate(key)))]
    const now = performance.now()
    const { missing, stale } = ledger.compare(key, await authority.call('lookup', key), now, now)
    totals.required += ledger.expected(key, now, now).required.length
    totals.lost += missing.length
    totals.revived += stale.length
  }
  return totals
}

async function run() {
  describeMachine()
  await startMembers()
  const start = performance.now()
  const offers = Array.from({ length: KEYS * PROVIDERS_A_KEY }, (_, index) => ({
    key: `key ${Math.floor(index / PROVIDERS_A_KEY)}`,
    provider: awake[index % MEMBERS],
    listed: true
  }))
  const provided = await Promise.all(offers.map(({ provider, key }) => ledger.change(provider, key, true)))
  if (provided.includes(false)) throw new Error('A provide failed before any fault')

  const stopWarmUp = startLoad(offers)
  await sleep(WARM_UP)
  await stopWarmUp()
  const stopLoad = startLoad(offers)
  const times = { kill: [], freeze: [] }
  for (const fault of FAULTS) times[fault].push(await inflict(fault))
  const { right, missing, stale, failed, cached, changes, unacknowledged } = await stopLoad()
  await settled()
  const { required, lost, revived } = await audit()
  const elapsed = performance.now() - start

  const lookups = right + missing + stale + failed
  console.log(`     ${lookups} lookups, ${cached} of them hits; ${changes} changes, and ${unacknowledged} that failed`)
  for (const [message, count] of errors) console.log(`     ${count} x ${message}`)
  judge(
    right / lookups >= TARGETS.right,
    `${((100 * right) / lookups).toFixed(3)}% of lookups right (target ${100 * TARGETS.right}%): ` +
      `${missing} left out a provider, ${stale} listed a withdrawn one, ${failed} failed`
  )
  judge(lost + revived === 0, `${lost} of ${required} acknowledged entries lost, ${revived} withdrawn ones back`)
  for (const [fault, list] of Object.entries(times)) {
    const [least, most] = [Math.min(...list), Math.max(...list)]
    judge(most < TARGETS[fault], `${fault}: ${seconds(least)} to ${seconds(most)} (target ${seconds(TARGETS[fault])})`)
  }
  judge(
    elapsed < DEFAULT_TTL * 0.9,
    `the run took ${seconds(elapsed)}, and must end before entries fall due for refresh`
  )
  judge(
    awake.every(({ running }) => running),
    `the ${awake.length} members that were not killed still run`
  )
}

// A frozen process would not notice that its parent is gone.
process.on('exit', () => {
  for (const member of everyone) member.signal('SIGKILL')
})
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130))
await run()
process.exit()
