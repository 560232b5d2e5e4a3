/**
 * One overlay across public servers, container bridges, two homes behind NAT, a relay, and a host that changes its IP.
 * It has four public hosts, two container bridges, two homes behind NAT, a relay and a DNS name with a dead record. It
 * dials providers behind NAT, changes a host's IP, and closes and opens a firewall. No lookup meanwhile may be wrong.
 * It needs Linux, iproute2, nftables and `unshare`, and never touches the machine's own network. See docs/deployment.md.
 */
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { isDeepStrictEqual } from 'node:util'
import { NodeProcess, tile } from '../../faults/node-process.js'
import { describeMachine, judge, seconds } from '../../faults/report.js'
import { until } from '../../support/wait.js'
import { buildInternet, publicIp, setName } from './hosts.js'

const path = (name) => fileURLToPath(new URL(name, import.meta.url))
const KEYS_A_NODE = 5
const WAIT = 180_000

const children = []
/** Each key's providers. */
const truth = new Map()

/** Waits for the condition, and says how long that took. */
async function eventually(what, condition) {
  const start = performance.now()
  await until(what, () => sleep(200).then(condition), WAIT)
  judge(true, `${what}, after ${seconds(performance.now() - start)}`)
}

async function startOn(host, options) {
  const node = new NodeProcess(options, host.wrapper, path('application.js'))
  children.push(() => node.signal('SIGKILL'))
  return Object.assign(await node.started, { host })
}

/** Runs a line as a user types it after `cup`. */
function cupOn(host, line) {
  const [command, ...args] = [...host.wrapper, process.execPath, path('../../../src/cli/bin.ts'), ...line.split(' ')]
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'] })
  const run = { output: '', child, exited: once(child, 'close').then(([code]) => code) }
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (text) => {
      run.output += text
    })
  }
  children.push(() => child.kill('SIGKILL'))
  return run
}

const modesOf = (nodes) => Promise.all(nodes.map(async (node) => (await node.call('overlay')).mode))

async function haveRoles(members, clients) {
  const right =
    (await modesOf(members)).every((mode) => mode === 'member') && !(await modesOf(clients)).includes('member')
  return right && (await tile(members))
}

/** Every node looks every key up. A failure is counted apart from a wrong answer. */
async function lookUpAll(nodes, tally = { asked: 0, wrong: 0, failed: 0 }) {
  const ask = async (node, [key, providers]) => {
    const answer = await node.call('lookup', key).catch(() => undefined)
    tally.asked++
    if (answer === undefined) tally.failed++
    else if (!isDeepStrictEqual(answer, providers)) tally.wrong++
  }
  await Promise.all(nodes.flatMap((node) => [...truth].map((entry) => ask(node, entry))))
  return tally
}

/** Does the work while all the nodes keep looking keys up. */
async function whileLookingUp(when, nodes, work) {
  const tally = await lookUpAll(nodes)
  let done = false
  const reading = (async () => {
    while (!done) await sleep(500).then(() => lookUpAll(nodes, tally))
  })()
  await work()
  done = true
  await reading
  judge(
    tally.wrong + tally.failed === 0,
    `${when}: of ${tally.asked} lookups ${tally.wrong} were wrong and ${tally.failed} failed`
  )
}

const keyOf = (node, index = 0) => `${node.host.name} ${index}`

async function provideKeys(nodes) {
  for (const node of nodes) {
    for (let index = 0; index < KEYS_A_NODE; index++) {
      await node.call('provide', keyOf(node, index))
      truth.set(keyOf(node, index), [node.id])
    }
    await node.call('withdraw', keyOf(node, KEYS_A_NODE - 1))
    truth.set(keyOf(node, KEYS_A_NODE - 1), [])
  }
}

async function checkCall(caller, provider, expected) {
  const address = await caller.call('call', keyOf(provider)).catch(({ message }) => message)
  judge(
    expected.test(address),
    `${caller.host.name} dials ${provider.host.name} from its entry: ${address.replace(/\/p2p\/\w+/g, '')}`
  )
}

/** The commands of docs/deployment.md. */
async function runCommands({ container, hidden, desktop, relay }) {
  const join = '--network office --bootstrap /dns4/cup.test/tcp/4001'
  const node = `node --listen /ip4/0.0.0.0/tcp/4001 ${join}`
  const published = cupOn(container, `${node} --mode auto --announce /ip4/${publicIp(13)}/tcp/4002`)
  const relayed = cupOn(desktop, `${node} --mode auto --relay ${relay}`)
  await eventually('cup node --mode auto in a container with a published port is a member', () =>
    /now a member/.test(published.output)
  )
  await eventually('cup node --mode auto --relay at home has joined', () => /joined the overlay/.test(relayed.output))
  judge(
    /p2p-circuit/.test(relayed.output) && !/now a member/.test(relayed.output),
    'it has a relayed address, and is a client'
  )

  const provider = cupOn(desktop, `provide db --value 10.0.0.7:5432 ${join}`)
  await until('the key is provided', () => /provided/.test(provider.output), WAIT)
  const lookup = cupOn(container, `lookup db ${join}`)
  judge(
    (await lookup.exited) === 0 && lookup.output.includes('10.0.0.7:5432'),
    'cup lookup in the container finds what cup provide lists at home'
  )

  const forced = cupOn(hidden, node)
  await eventually('a member in a container without a published port is warned', () =>
    /cannot dial this one/.test(forced.output)
  )
  for (const run of [forced, provider, relayed, published]) {
    run.child.kill('SIGTERM')
    await run.exited
  }
}

async function main() {
  const { server, home } = buildInternet()
  const servers = [server('server1', 11), server('server2', 12), server('server3', 13), server('mover', 31)]
  for (const index of [17, 18]) servers[1].containerBridge(index)
  const [docker] = [17, 19, 20, 21, 22, 23, 24, 25].map((index) => servers[2].containerBridge(index))
  servers[2].masquerade({ 4002: '172.17.0.2:4001' })
  const [east, west] = [home('east', 21), home('west', 22)]
  const homes = [
    east.attach('east1', '192.168.1.10'),
    east.attach('east2', '192.168.1.11'),
    west.attach('west1', '192.168.1.10')
  ]
  // The last record is of a server that has gone.
  setName('cup.test', [11, 12, 99].map(publicIp))

  describeMachine()
  const [relay] = (await startOn(server('relay', 5), {})).addresses
  const nodes = await Promise.all([...servers, ...homes].map((host) => startOn(host, { relay })))
  const [members, clients] = [nodes.slice(0, servers.length), nodes.slice(servers.length)]
  const [first, , bridged, mover] = members
  await eventually('the public hosts are members of one overlay, and the homes are clients', () =>
    haveRoles(members, clients)
  )
  await provideKeys(nodes)

  await whileLookingUp('at rest', nodes, () =>
    Promise.all([
      checkCall(first, clients[0], /p2p-circuit/),
      checkCall(clients[2], clients[1], /p2p-circuit/),
      checkCall(clients[0], clients[2], /p2p-circuit/),
      checkCall(clients[0], bridged, /^\/ip4\/198\.51\.100\.13\/tcp\/4001\/p2p\/\w+$/)
    ])
  )

  await whileLookingUp('while an IP changes', nodes, async () => {
    mover.host.moveTo(publicIp(32))
    await eventually("every node has the mover's new IP, and not its old one", async () => {
      const lists = await Promise.all(nodes.map((node) => node.call('addressesOf', keyOf(mover)).catch(() => [])))
      return lists.every((list) => `${list}`.includes(publicIp(32)) && !`${list}`.includes(publicIp(31)))
    })
    await checkCall(clients[2], mover, /^\/ip4\/198\.51\.100\.32\//)
    await eventually('the overlay is whole', () => haveRoles(members, clients))
  })

  await whileLookingUp('while a firewall closes and opens', nodes, async () => {
    const others = members.filter((node) => node !== mover)
    mover.host.firewall(true)
    await eventually('the host behind it is a client', () => haveRoles(others, [...clients, mover]))
    mover.host.firewall(false)
    await eventually('it is a member again', () => haveRoles(members, clients))
  })

  await whileLookingUp('while commands come and go', nodes, async () => {
    const [container, hidden] = [docker.attach('container', '172.17.0.2'), docker.attach('hidden', '172.17.0.3')]
    await runCommands({ container, hidden, desktop: west.attach('desktop', '192.168.1.20'), relay })
    await eventually('the overlay is whole', () => haveRoles(members, clients))
  })
}

if (process.argv[2] === 'inside') {
  process.on('exit', () => {
    for (const end of children) end()
  })
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130))
  await main()
  process.exit()
}

// The namespaces, mounts and rules all end with this process.
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` }
const inside = (...command) =>
  spawnSync('unshare', ['--map-root-user', '--net', '--mount', ...command], { env, stdio: 'inherit' })
if (inside('sh', '-c', 'ip link set lo up && nft list ruleset').status !== 0) {
  console.error('This needs Linux with iproute2 and nftables, and either root or user namespaces.')
  process.exit(2)
}
process.exit(inside(process.execPath, path('run.js'), 'inside').status ?? 1)
