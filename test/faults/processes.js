/** Members in processes of their own, under load, through one fault after another. See docs/faults.md. */
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { Cluster, timeUntil } from './cluster.js'
import { Ledger } from './ledger.js'
import { audit, Load } from './load.js'
import { describeMachine, judge, seconds } from './report.js'
import { SCENARIOS } from './scenarios.js'

const FAULTS = 'kill kill freeze kill offline client holders clock undialable options restart'.split(' ')
/** Three may be killed at once, and one that is cut off must have lost more than two. */
const FEWEST = 6
const KEYS_A_MEMBER = 25
/** For each member. Until their code is compiled, 24 new processes keep two cores busy by themselves. */
const WARM_UP = 1700
const RIGHT = 0.999
const TIMES = {
  kill: ['recovery from a kill', 2000],
  silence: ['recovery from silence', 15_000],
  relisted: ['every live provider listed, once the overlay is whole', 10_000],
  'ephemeral killed': ['an ephemeral entry gone after a kill', 5000],
  'ephemeral silent': ['an ephemeral entry gone after silence', 20_000],
  'ephemeral back': ['an ephemeral entry back with its provider', 10_000]
}

function readArguments() {
  const options = { members: { type: 'string', default: '24' } }
  const { values, positionals } = parseArgs({ options, allowPositionals: true })
  const size = Number(values.members)
  if (Number.isInteger(size) && size >= FEWEST && positionals.every((name) => Object.hasOwn(SCENARIOS, name))) {
    return { size, faults: positionals.length > 0 ? positionals : FAULTS }
  }
  console.error(`Give --members of ${FEWEST} or more, and any of the faults ${Object.keys(SCENARIOS).join(', ')}.`)
  process.exit(2)
}

/** Each key has two providers. A third of the keys have the client for one, which no fault acts on. */
async function provideKeys({ cluster: { healthy }, ledger, client, size }) {
  const offers = Array.from({ length: 2 * KEYS_A_MEMBER * size }, (_, index) => ({
    key: `key ${Math.floor(index / 2)}`,
    provider: Math.floor(index / size) % 3 === 0 && index % 2 === 0 ? client : healthy[index % size],
    listed: true
  }))
  const provided = await Promise.all(offers.map(({ provider, key }) => ledger.change(provider, key, true)))
  if (provided.includes(false)) throw new Error('A provide failed before any fault')
  return offers
}

/** Gives the audit that found every live provider, with the most that any audit before it found wrong. */
async function awaitRepair(world) {
  const audits = []
  await timeUntil('the overlay is whole', () => world.cluster.isWhole())
  const start = performance.now()
  const patience = start + 3 * TIMES.relisted[1]
  await timeUntil('every live provider is listed', async () => {
    audits.push(await audit(world))
    return audits.at(-1).absent === 0 || performance.now() > patience
  })
  world.measure('relisted', performance.now() - start)
  world.ledger.endExcuses()
  const most = (name) => Math.max(...audits.map((each) => each[name]))
  return { required: audits.at(-1).required, lost: most('lost'), revived: most('revived') }
}

function report({ lookups, counts, notes }, audits, times) {
  const { right, late, wrong, failed, declined, unnamed } = lookups
  const judged = right + late + wrong + failed + unnamed
  const sum = (name) => audits.reduce((total, each) => total + each[name], 0)
  console.log(`     ${judged + declined} lookups, ${counts.hits} of them hits`)
  console.log(`     ${counts.changes} changes, and ${counts.unacknowledged} that failed at a healthy provider`)
  for (const [note, count] of notes) console.log(`     ${count} x ${note}`)
  judge(counts.bulkBytes > 0, `${Math.round(counts.bulkBytes / 2 ** 20)} MiB of bulk traffic delivered`)
  judge(wrong === 0, `${wrong} wrong answers, ${counts.wronglyEmpty} of them []`)
  judge(unnamed === 0, `${declined} lookups failed by name at a faulty member, and ${unnamed} anywhere by another name`)
  judge(
    right / judged >= RIGHT,
    `${((100 * right) / judged).toFixed(3)}% of the other lookups right (target ${100 * RIGHT}%): ` +
      `${late} late, ${failed} failed at a healthy member`
  )
  judge(
    sum('lost') + sum('revived') === 0,
    `${sum('lost')} of ${sum('required')} audited entries lost, ${sum('revived')} withdrawn ones back`
  )
  for (const [figure, [name, target]] of Object.entries(TIMES)) {
    const list = times.get(figure)
    if (list === undefined) continue
    const [least, most] = [Math.min(...list), Math.max(...list)]
    judge(most < target, `${name}: ${seconds(least)} to ${seconds(most)} (target ${seconds(target)})`)
  }
}

async function run(cluster, { size, faults }) {
  const times = new Map()
  const measure = (figure, ms) => {
    times.set(figure, [...(times.get(figure) ?? []), ms])
    console.log(`       ${TIMES[figure][0]}: ${seconds(ms)}`)
  }
  describeMachine()
  await cluster.growTo(size)
  const world = { cluster, size, measure, ledger: new Ledger(), client: await cluster.client() }
  world.offers = await provideKeys(world)
  const warmUp = new Load(world)
  await sleep(WARM_UP * size)
  await warmUp.stop()

  const load = new Load(world)
  const audits = []
  for (const fault of faults) {
    console.log(`     ${fault}, at ${seconds(performance.now())}`)
    load.phase = fault
    try {
      await SCENARIOS[fault](world)
      audits.push(await awaitRepair(world))
      await cluster.growTo(FEWEST)
    } catch (error) {
      judge(false, `${fault}: ${error}`)
      break
    }
    await sleep(2000)
  }
  await load.stop()
  report(load, audits, times)
  const survivors = [world.client, ...cluster.healthy]
  judge(
    survivors.every(({ running }) => running),
    `the ${survivors.length} nodes that were not killed still run, after ${seconds(performance.now())}`
  )
}

const cluster = new Cluster()
// A frozen process would not notice that its parent is gone.
process.on('exit', () => {
  for (const node of cluster.everyone) node.signal('SIGKILL')
})
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130))
await run(cluster, readArguments())
process.exit()
