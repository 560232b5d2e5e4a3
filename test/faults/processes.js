/**
 * Members in processes of their own, under load, through one fault after another. See docs/faults.md. They share an IP,
 * so libp2p's limit on new connections from one host is lifted. Arguments pick among these faults:
 *
 * - kill: a member gets SIGKILL, three times over.
 * - freeze: a member gets SIGSTOP, and SIGCONT once its zone has recovered and its ephemeral entry has gone.
 * - offline: a member's sockets stay open and pass nothing, and its dials fail. It must say that it is cut off, and
 *   then returns.
 * - client: a client with an ephemeral entry is frozen, woken, and killed.
 * - holders: a member and both its heirs are killed at once.
 * - clock: a member's clock steps ten minutes ahead, and is put right once the others do without it.
 * - undialable: for 12 s, a member runs behind a firewall that answers no new connection.
 * - options: one member restarts with `copies: 1`, `handover: false` and a `failureTimeout` of a minute, and is killed.
 *   Another restarts with `copies: 5` and 1.5 s, and stays.
 * - restart: every member's node crashes at once. Each process starts a new one with the same key, port and datastore.
 *
 * The victims of kill, freeze, offline, client and options each have an ephemeral entry.
 */
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { judge as judgeHistory } from '../judge/judge.js'
import { explain, summarise } from '../judge/report.js'
import { Cluster, timeUntil } from './cluster.js'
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
async function provideKeys({ cluster: { healthy, recorder }, client, size }) {
  const offers = Array.from({ length: 2 * KEYS_A_MEMBER * size }, (_, index) => ({
    key: `key ${Math.floor(index / 2)}`,
    provider: Math.floor(index / size) % 3 === 0 && index % 2 === 0 ? client : healthy[index % size],
    listed: true
  }))
  const provided = await Promise.all(offers.map(({ provider, key }) => recorder.provide(provider, key)))
  if (provided.includes(false)) throw new Error('A provide failed before any fault')
  return offers
}

async function awaitRepair({ cluster, measure }) {
  await timeUntil('the overlay is whole', () => cluster.isWhole())
  measure('relisted', await timeUntil('every live provider is listed', () => audit(cluster)))
}

/** Little can be decided of a key whose providers have died, so others take their places. */
async function replaceProviders({ cluster: { healthy, recorder }, offers }) {
  const replace = async (offer, index) => {
    Object.assign(offer, { provider: healthy[index % healthy.length], listed: true, busy: true })
    await recorder.provide(offer.provider, offer.key)
    offer.busy = false
  }
  await Promise.all(offers.filter(({ provider }) => !provider.running).map(replace))
}

function report(history, { counts }, times) {
  const { violations, tally } = judgeHistory(history)
  const { decisive, judged, allowances, excused } = summarise(tally)
  const count = (kind) => violations.filter((violation) => violation.kind === kind).length
  const late = (tally.silentMember ?? 0) + (tally.newRoute ?? 0)
  const right = 1 - (counts.failed + late) / (counts.lookups - counts.declined)
  if (violations.length > 0) console.log(explain(history, violations))
  console.log(
    `     ${counts.lookups} lookups, ${counts.hits} of them hits; ${counts.declined} failed at a faulty member`
  )
  console.log(`     ${counts.changes} changes, and ${counts.unacknowledged} that failed at a healthy provider`)
  console.log(`     ${judged}\n     ${allowances}`)
  judge(counts.bulkBytes > 0, `${Math.round(counts.bulkBytes / 2 ** 20)} MiB of bulk traffic delivered`)
  judge(count('answer') === 0, `${count('answer')} wrong answers`)
  judge(count('call') === 0, `${count('call')} calls that failed or waited with no fault in their way`)
  judge(decisive, excused)
  judge(
    right >= RIGHT,
    `${(100 * right).toFixed(3)}% of the lookups at healthy members up to date (target ${100 * RIGHT}%): ` +
      `${late} late, ${counts.failed} failed`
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
  const world = { cluster, size, measure, client: await cluster.client() }
  world.offers = await provideKeys(world)
  const warmUp = new Load(world)
  await sleep(WARM_UP * size)
  await warmUp.stop()

  const load = new Load(world)
  for (const fault of faults) {
    console.log(`     ${fault}, at ${seconds(performance.now())}`)
    try {
      await SCENARIOS[fault](world)
      await awaitRepair(world)
      await cluster.growTo(FEWEST)
      await replaceProviders(world)
    } catch (error) {
      judge(false, `${fault}: ${error}`)
      break
    }
    await sleep(2000)
  }
  await load.stop()
  report(cluster.recorder.history, load, times)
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
