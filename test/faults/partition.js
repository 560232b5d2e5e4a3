/** Eight members on two hosts, a real partition between them, and its healing. It needs root. See docs/faults.md. */
import { execFileSync, spawnSync } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'
import { isDeepStrictEqual } from 'node:util'
import { until } from '../support/wait.js'
import { NodeProcess, tile } from './node-process.js'
import { describeMachine, judge, seconds } from './report.js'

const MEMBERS_A_SIDE = 4
const KEYS_A_MEMBER = 10
/** How long the answers must stay right after the merge. */
const AFTERMATH = 5000
const WAIT = 120_000

const namespaces = []
const members = []
/** Each key's providers. */
const truth = new Map()

function ip(command) {
  execFileSync('ip', command.split(' '), { stdio: ['ignore', 'ignore', 'pipe'] })
}

function addNamespace(role) {
  const name = `cup-${process.pid}-${role}`
  ip(`netns add ${name}`)
  namespaces.push(name)
  return name
}

/** Two hosts on a switch, each in a namespace of its own. The machine's own network is not touched. */
function buildNetwork() {
  const hub = addNamespace('switch')
  ip(`-n ${hub} link add bridge0 type bridge`)
  ip(`-n ${hub} link set bridge0 up`)
  const sides = ['west', 'east'].map((name, index) => {
    const [namespace, host] = [addNamespace(name), `10.77.0.${index + 1}`]
    ip(`-n ${hub} link add ${name} type veth peer name eth0 netns ${namespace}`)
    ip(`-n ${hub} link set ${name} master bridge0 up`)
    ip(`-n ${namespace} address add ${host}/24 dev eth0`)
    for (const device of ['eth0', 'lo']) ip(`-n ${namespace} link set ${device} up`)
    return { name, namespace, host, members: [] }
  })
  // Off the bridge the cable stays up, so packets vanish and neither side is told.
  const cut = () => ip(`-n ${hub} link set east nomaster`)
  return { sides, cut, heal: () => ip(`-n ${hub} link set east master bridge0`) }
}

async function startMembers(sides) {
  for (let index = 0; index < MEMBERS_A_SIDE * sides.length; index++) {
    const side = sides[index % sides.length]
    const options = { host: side.host, can: { bootstrap: members[0]?.addresses } }
    const member = new NodeProcess(options, ['ip', 'netns', 'exec', side.namespace])
    members.push(member)
    side.members.push(await member.started)
    await member.call('ready')
  }
}

async function change(member, method, key) {
  await member.call(method, key)
  const others = (truth.get(key) ?? []).filter((id) => id !== member.id)
  truth.set(key, method === 'provide' ? [...others, member.id].sort() : others)
}

const keysOf = (member, name) => Array.from({ length: KEYS_A_MEMBER }, (_, index) => `${name} ${member.id} ${index}`)

/** How many of the readers' lookups of the keys fail, or differ from the truth as far as the readers provide it. */
async function wrongAnswers(readers, keys) {
  const isWrong = async (reader, key) => {
    const expected = truth.get(key).filter((id) => readers.some((member) => member.id === id))
    return !isDeepStrictEqual(await reader.call('lookup', key).catch(() => undefined), expected)
  }
  const verdicts = await Promise.all(readers.flatMap((reader) => keys.map((key) => isWrong(reader, key))))
  return verdicts.filter(Boolean).length
}

const eventually = (what, condition) => until(what, () => sleep(100).then(condition), WAIT)

async function run({ sides, cut, heal }) {
  await startMembers(sides)
  await eventually('the zones tile the space', () => tile(members))
  for (const member of members) {
    await member.call('watch', 'shared')
    await Promise.all(['shared', ...keysOf(member, 'before')].map((key) => change(member, 'provide', key)))
  }
  judge((await wrongAnswers(members, [...truth.keys()])) === 0, `before: each member finds all ${truth.size} keys`)

  let start = performance.now()
  cut()
  await Promise.all(sides.map((side) => eventually(`the ${side.name} covers the space`, () => tile(side.members))))
  console.log(`     each side covered the whole space ${seconds(performance.now() - start)} after the cut`)
  const changed = []
  for (const member of members) {
    const [withdrawn, added] = [keysOf(member, 'before').slice(KEYS_A_MEMBER / 2), keysOf(member, 'during')]
    await Promise.all(withdrawn.map((key) => change(member, 'withdraw', key)))
    await Promise.all(added.map((key) => change(member, 'provide', key)))
    changed.push(...added)
  }
  for (const side of sides) await change(side.members[0], 'withdraw', 'shared')
  for (const side of sides) {
    const wrong = await wrongAnswers(side.members, changed)
    judge(wrong === 0, `apart: the ${side.name} finds its own new keys and none of the other side's (${wrong} wrong)`)
  }

  start = performance.now()
  heal()
  await eventually('the two overlays are one', () => tile(members))
  console.log(`     the sides were one overlay ${seconds(performance.now() - start)} after the healing`)
  const keys = [...truth.keys()]
  await eventually('every answer is right', async () => (await wrongAnswers(members, keys)) === 0)
  console.log(`     every answer was right ${seconds(performance.now() - start)} after the healing`)

  let [asked, wrong] = [0, 0]
  for (start = performance.now(); performance.now() - start < AFTERMATH; await sleep(250)) {
    wrong += await wrongAnswers(members, keys)
    asked += members.length * keys.length
  }
  const withdrawn = keys.filter((key) => truth.get(key).length === 0).length
  judge(
    wrong === 0,
    `after: ${wrong} of ${asked} lookups wrong, over ${keys.length} keys, ${withdrawn} of them withdrawn`
  )
  const watches = await Promise.all(members.map((member) => member.call('watched')))
  const right = watches.filter(({ shared }) => isDeepStrictEqual(shared, truth.get('shared'))).length
  judge(right === members.length, `after: ${right} of ${members.length} watches show the true set`)
}

process.on('exit', () => {
  for (const member of members) member.signal('SIGKILL')
  for (const name of namespaces) spawnSync('ip', ['netns', 'delete', name], { stdio: 'inherit' })
})
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130))

let network
try {
  network = buildNetwork()
} catch (error) {
  console.error(`Cannot make network namespaces, which takes Linux, iproute2 and root: ${error.message.trim()}`)
  process.exit(2)
}
describeMachine()
await run(network)
process.exit()
