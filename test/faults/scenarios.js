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
async function prepareRecovery({ cluster, ledger, measure }, victim) {
  const { zones } = await victim.call('overlay')
  const prefix = `${victim.id} ${performance.now()}`
  const keys = []
  for (let index = 0; keys.length < 6; index++) if (isIn(zones, `${prefix} ${index}`)) keys.push(`${prefix} ${index}`)
  const [read, written] = [keys.slice(0, 3), keys.slice(3)]
  const other = () => pick(cluster.healthy.filter((member) => member !== victim))
  const provider = other()
  for (const key of read) if (!(await ledger.change(provider, key, true))) throw new Error(`Cannot provide ${key}`)
  const isFound = async (key) =>
    (
      await other()
        .call('lookup', key)
        .catch(() => [])
    ).includes(provider.id)

  return async (figure) => {
    const times = await Promise.all([
      ...read.map((key) => timeUntil(`${key} is found`, () => isFound(key))),
      ...written.map((key) => timeUntil(`${key} is provided`, () => ledger.change(other(), key, true)))
    ])
    measure(figure, Math.max(...times))
  }
}

/** Lists the provider under an ephemeral key that all the healthy members watch. */
async function prepareEphemeral({ cluster, measure }, provider) {
  const key = `ephemeral ${provider.id} ${performance.now()}`
  const shown = (count) =>
    timeUntil(`every watch of ${key} shows ${count} providers`, async () => {
      const watchers = cluster.healthy.filter((member) => member !== provider)
      const sets = await Promise.all(watchers.map((member) => member.call('watched', key)))
      return sets.every((set) => set?.length === count)
    })
  await provider.call('provide', key, { ephemeral: true })
  await shown(1)
  return {
    gone: async (figure) => measure(figure, await shown(0)),
    back: async () => measure('ephemeral back', await shown(1))
  }
}

function kill({ cluster, ledger }, victim) {
  ledger.kill(cluster.take(victim))
  victim.signal('SIGKILL')
}

/** Stops the members, with or without a goodbye, and then starts each again with its options. */
async function restart({ ledger }, members, goodbye, optionsOf) {
  for (const member of members) ledger.excuse(member)
  await Promise.all(members.map((member) => member.call('halt', goodbye)))
  await Promise.all(members.map((member, index) => member.call('start', optionsOf(index))))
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
  cluster.take(victim).signal('SIGSTOP')
  await Promise.all([recovery('silence'), entry.gone('ephemeral silent')])
  victim.signal('SIGCONT')
  await Promise.all([cluster.afflict([victim], () => sleep(HOLD)), entry.back()])
}

async function takeOffline(world) {
  const { cluster } = world
  const victim = pick(cluster.healthy)
  const [recovery, entry] = await Promise.all([prepareRecovery(world, victim), prepareEphemeral(world, victim)])
  let back
  await cluster.afflict([victim], async () => {
    await victim.call('setOffline', true)
    const noticed = timeUntil('it says that it is cut off', async () => (await victim.call('overlay')).cutOff)
    await Promise.all([recovery('silence'), entry.gone('ephemeral silent'), noticed])
    await sleep(HOLD)
    await victim.call('setOffline', false)
    back = entry.back()
  })
  await back
}

async function freezeAndKillClient(world) {
  const client = await world.cluster.client()
  const entry = await prepareEphemeral(world, client)
  client.signal('SIGSTOP')
  await entry.gone('ephemeral silent')
  client.signal('SIGCONT')
  await entry.back()
  await sleep(HOLD)
  client.signal('SIGKILL')
  await entry.gone('ephemeral killed')
}

async function killHolders(world) {
  const { healthy } = world.cluster
  const holders = await pick(healthy).call('holders')
  for (const victim of healthy.filter(({ id }) => holders.includes(id))) kill(world, victim)
  world.ledger.forgetWithdrawalsOfKilled()
}

function setClockWrong({ cluster }) {
  const victim = pick(cluster.healthy)
  return cluster.afflict([victim], async () => {
    await victim.call('setSkew', 10 * MINUTE)
    await timeUntil('the others do without it', () => cluster.isWhole())
    await sleep(HOLD)
    await victim.call('setSkew', 0)
  })
}

function makeUndialable(world) {
  const { cluster } = world
  const victim = pick(cluster.healthy)
  return cluster.afflict([victim], async () => {
    await restart(world, [victim], true, () => ({ can: cluster.entrance, undialable: true }))
    await sleep(4 * HOLD)
    await restart(world, [victim], true, () => ({ can: cluster.entrance }))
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
