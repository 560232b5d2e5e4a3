/** The faults of the run. Each returns once its cause is over, and files its times with `measure`. */
import { setTimeout as sleep } from 'node:timers/promises'
import { isIn, pick, timeUntil } from './cluster.js'

const MINUTE = 60_000
/** How long a fault goes on after the others have dealt with it. */
const HOLD = 3000

/**
 * Prepares keys in the victim's zone that no cache can answer. The function that it gives is called with the fault, and
 * measures the time until the zone is read and written again.
 */
async function prepareRecovery({ cluster, measure }, victim) {
  const { recorder } = cluster
  const { zones } = await victim.call('overlay')
  const prefix = `${victim.id} ${performance.now()}`
  const keys = []
  for (let index = 0; keys.length < 6; index++) if (isIn(zones, `${prefix} ${index}`)) keys.push(`${prefix} ${index}`)
  const [read, written] = [keys.slice(0, 3), keys.slice(3)]
  const other = () => pick(cluster.healthy.filter((member) => member !== victim))
  const provider = other()
  for (const key of read) if (!(await recorder.provide(provider, key))) throw new Error(`Cannot provide ${key}`)
  const isFound = (key) =>
    recorder.lookup(other(), key).then(
      ({ entries }) => entries.some((entry) => entry.provider === provider.id),
      () => false
    )

  return async (figure) => {
    const times = await Promise.all([
      ...read.map((key) => timeUntil(`${key} is found`, () => isFound(key))),
      ...written.map((key) => timeUntil(`${key} is provided`, () => recorder.provide(other(), key)))
    ])
    measure(figure, Math.max(...times))
  }
}

/** Lists the provider under an ephemeral key that all the healthy members watch. */
async function prepareEphemeral({ cluster, measure }, provider) {
  const key = `ephemeral ${provider.id} ${performance.now()}`
  const shown = (count) =>
    timeUntil(`every watch of ${key} shows ${count} providers`, () => {
      const watchers = cluster.healthy.filter((member) => member !== provider)
      const sets = watchers.map((member) => cluster.recorder.watched(member, key))
      return sets.every((set) => set?.length === count)
    })
  await cluster.recorder.provide(provider, key, { ephemeral: true })
  await shown(1)
  return {
    gone: async (figure) => measure(figure, await shown(0)),
    back: async () => measure('ephemeral back', await shown(1))
  }
}

function kill({ cluster }, victim) {
  cluster.recorder.kill(cluster.take(victim))
}

/** Returns the function that wakes it. */
function freeze({ cluster }, victim) {
  const end = cluster.recorder.fault('freeze', victim)
  victim.signal('SIGSTOP')
  return () => {
    victim.signal('SIGCONT')
    end()
  }
}

/** Stops the members, with or without a goodbye, and then starts each again with its options. */
async function restart({ cluster: { recorder } }, members, goodbye, optionsOf) {
  const start = async (member, index) => {
    recorder.started(member, optionsOf(index))
    await member.call('start', optionsOf(index))
    recorder.ready(member)
  }
  await Promise.all(members.map((member) => recorder.halt(member, goodbye)))
  await Promise.all(members.map(start))
}

async function killMember(world, victim = pick(world.cluster.healthy)) {
  const [recovery, entry] = await Promise.all([prepareRecovery(world, victim), prepareEphemeral(world, victim)])
  kill(world, victim)
  await Promise.all([recovery('kill'), entry.gone('ephemeral killed')])
}

async function freezeMember(world) {
  const { cluster } = world
  const victim = pick(cluster.healthy)
  const [recovery, entry] = await Promise.all([prepareRecovery(world, victim), prepareEphemeral(world, victim)])
  const wake = freeze(world, cluster.take(victim))
  await Promise.all([recovery('silence'), entry.gone('ephemeral silent')])
  wake()
  await Promise.all([cluster.afflict([victim], () => sleep(HOLD)), entry.back()])
}

async function takeOffline(world) {
  const { cluster } = world
  const victim = pick(cluster.healthy)
  const [recovery, entry] = await Promise.all([prepareRecovery(world, victim), prepareEphemeral(world, victim)])
  let back
  await cluster.afflict([victim], async () => {
    const end = cluster.recorder.fault('offline', victim)
    await victim.call('setOffline', true)
    const noticed = timeUntil('it says that it is cut off', async () => (await victim.call('overlay')).cutOff)
    await Promise.all([recovery('silence'), entry.gone('ephemeral silent'), noticed])
    await sleep(HOLD)
    await victim.call('setOffline', false)
    end()
    back = entry.back()
  })
  await back
}

async function freezeAndKillClient(world) {
  const client = await world.cluster.client()
  const entry = await prepareEphemeral(world, client)
  const wake = freeze(world, client)
  await entry.gone('ephemeral silent')
  wake()
  await entry.back()
  await sleep(HOLD)
  world.cluster.recorder.kill(client)
  await entry.gone('ephemeral killed')
}

async function killHolders(world) {
  const { healthy } = world.cluster
  const holders = await pick(healthy).call('holders')
  for (const victim of healthy.filter(({ id }) => holders.includes(id))) kill(world, victim)
}

function setClockWrong({ cluster }) {
  const victim = pick(cluster.healthy)
  return cluster.afflict([victim], async () => {
    const end = cluster.recorder.fault('clock', victim)
    await victim.call('setSkew', 10 * MINUTE)
    await timeUntil('the others do without it', () => cluster.isWhole())
    await sleep(HOLD)
    await victim.call('setSkew', 0)
    end()
  })
}

function makeUndialable(world) {
  const { cluster } = world
  const victim = pick(cluster.healthy)
  return cluster.afflict([victim], async () => {
    const end = cluster.recorder.fault('undialable', victim)
    await restart(world, [victim], true, () => ({ can: cluster.entrance, undialable: true }))
    await sleep(4 * HOLD)
    await restart(world, [victim], true, () => ({ can: cluster.entrance }))
    end()
  })
}

/** One member is less careful than the rest, and is killed. Another is more so, and stays. */
async function mixOptions(world) {
  const { cluster } = world
  const odd = cluster.healthy.slice(-2)
  const options = () => [
    { can: { ...cluster.entrance, copies: 1, failureTimeout: MINUTE }, cup: { handover: false } },
    { can: { ...cluster.entrance, copies: 5, failureTimeout: 1500 } }
  ]
  await cluster.afflict(odd, () => restart(world, odd, true, (index) => options()[index]))
  await cluster.settled()
  await sleep(HOLD)
  await killMember(world, odd[0])
}

function restartAll(world) {
  const { healthy, entrance } = world.cluster
  return world.cluster.afflict(healthy, () => restart(world, healthy, false, () => ({ can: entrance })))
}

export const SCENARIOS = {
  kill: killMember,
  freeze: freezeMember,
  offline: takeOffline,
  client: freezeAndKillClient,
  holders: killHolders,
  clock: setClockWrong,
  undialable: makeUndialable,
  options: mixOptions,
  restart: restartAll
}
