// What a provider of many keys costs: its CPU time, its memory, a silence and its stop.
import { setTimeout as sleep } from 'node:timers/promises'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { sign, verify } from '../../src/wire/signatures.ts'
import { Fleet, sum } from './fleet.js'

const WARM_UP = 3000
const SILENCE = 30_000
const SAMPLE = 500
const GIVE_UP = 120_000

/** The CPU time, in ms, of one check of a signature on as many bytes as a record has. */
async function timeCheck() {
  const key = await generateKeyPair('Ed25519')
  const message = new Uint8Array(150)
  const signature = await sign(key, message)
  const before = process.cpuUsage()
  for (let count = 0; count < 4000; count++) await verify(key.publicKey, message, signature)
  const { user, system } = process.cpuUsage(before)
  return (user + system) / 1000 / 4000
}

/** The ms since `began` until a whole sample of keys has so many providers, or `Infinity`. */
async function until(fleet, keys, providers, began) {
  while (performance.now() - began < GIVE_UP) {
    const sample = Array.from({ length: SAMPLE }, () => Math.floor(Math.random() * keys))
    const found = await fleet.members[0].call('lookup', sample)
    if (found.every((count) => count === providers)) return performance.now() - began
    await sleep(100)
  }
  return Infinity
}

/** The provider stands still for so long that its will is carried out. */
async function silence(fleet, keys) {
  const { provider } = fleet
  provider.child.kill('SIGSTOP')
  await sleep(SILENCE)
  const hidden = await fleet.members[1].call('lookup', [0, keys - 1])
  provider.child.kill('SIGCONT')
  if (hidden.some((count) => count !== 0)) throw new Error('A silent provider was still listed')
  return until(fleet, keys, 1, performance.now())
}

/** `quick` leaves out the silence. */
export async function costs({ keys, quick, ...options }) {
  const fleet = new Fleet(options)
  const turns = []
  const sent = async () => (await fleet.provider.call('stats')).messagesSent
  const watchingTurns = async (name, step) => {
    console.error(`${new Date().toLocaleTimeString('en-GB')} ${name}: ${keys} keys with ${options.source}`)
    await fleet.each('watchTurns', true)
    const result = await step()
    turns.push(Math.max(...(await fleet.each('longestTurn'))))
    await fleet.each('watchTurns', false)
    return result
  }
  await fleet.start()
  await sleep(2000)
  await fleet.provider.call('provide', { from: keys, to: keys + WARM_UP })

  const [empty, checkBefore] = [await fleet.each('heap'), await timeCheck()]
  const cpu = -sum(await fleet.each('cpu'))
  const failed = await watchingTurns('Providing', () => fleet.provider.call('provide', { from: 0, to: keys }))
  const perKey = (cpu + sum(await fleet.each('cpu'))) / keys
  const check = (checkBefore + (await timeCheck())) / 2
  const [atProvider, ...atMembers] = (await fleet.each('heap')).map((bytes, index) => bytes - empty[index])
  const copies = sum((await fleet.each('stats')).map((stats) => stats.directory + stats.copies)) / (keys + WARM_UP)

  const beforeSilence = await sent()
  const relisted = quick ? undefined : await watchingTurns('Silence', () => silence(fleet, keys))
  await sleep(1000)
  const relistMessages = quick ? undefined : (await sent()) - beforeSilence

  const received = async () =>
    sum(await Promise.all(fleet.members.map(async (m) => (await m.call('stats')).messagesReceived)))
  const beforeStop = await received()
  const [stopped, gone] = await watchingTurns('Stop', async () => {
    const began = performance.now()
    await fleet.provider.call('stop')
    return [performance.now() - began, await until(fleet, keys, 0, began)]
  })
  const stopMessages = (await received()) - beforeStop
  await fleet.stop()
  return {
    'One check, µs': check * 1000,
    'Provides that failed': failed,
    'CPU for a key, all processes, in checks': perKey / check,
    'Heap for a copy, B': sum(atMembers) / copies / keys,
    'Heap for a key at its provider, B': atProvider / keys,
    '`stop()` until it returns, s': stopped / 1000,
    '`stop()` until all are gone, s': gone / 1000,
    "Messages to members meanwhile, the sample's lookups included": stopMessages,
    'All listed again after 30 s of silence, s': relisted && relisted / 1000,
    'Messages from the provider for that': relistMessages,
    'Longest turn of an event loop while providing, ms': turns[0],
    'Longest turn after that, ms': Math.max(...turns.slice(1))
  }
}
