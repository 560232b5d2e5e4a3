// Faults that are too rare in the seeds, each of which only one mechanism withstands. switches.js says which.
import { Traffic } from '../traffic.js'

const RING = { can: { dimensions: 1, longLinks: false } }
const EPHEMERAL = { ephemeral: true }
const ORDINARY = { ephemeral: false }

/** Members, and a client of the founder that provides one key. No holder is within `steps` of the client's members. */
function withKey(stage, count, offer, steps = 0) {
  const traffic = new Traffic(stage)
  const members = stage.grow(count)
  const provider = stage.add({ client: true })
  // The first entry only makes it choose its executors.
  traffic.provide(provider, 'first', offer)
  stage.wait(5000)
  let kept = [members[0].peer, ...provider.process.executors()]
  for (let step = 0; step < steps; step++)
    kept = [...new Set(kept.flatMap((peer) => [peer, ...stage.node(peer).process.neighbours()]))]
  const keys = Array.from({ length: 200 }, () => traffic.freshKey())
  const key = keys.find((each) => !stage.holders(each).some(({ peer }) => kept.includes(peer)))
  traffic.provide(provider, key, offer, () => traffic.withdraw(provider, 'first'))
  stage.wait(10_000)
  const read = (count, duration, reader) =>
    traffic.spread(count, duration, () => stage.lookup(reader ?? stage.pick(stage.members.filter(isAwake)), key))
  return { traffic, members, provider, key, holders: stage.holders(key), read }
}

const isAwake = ({ frozen }) => !frozen

/** A client is offline while all the holders of its entry are killed. */
function offlineDuringLoss(duration) {
  return (stage) => {
    const { provider, holders } = withKey(stage, 8, ORDINARY)
    stage.takeOffline(provider, duration, { knows: true })
    stage.wait(1000)
    for (const node of holders) stage.crash(node)
    stage.wait(duration)
  }
}

export const MECHANISMS = {
  'call-before-any-timer': {
    play(stage) {
      const { provider, key, holders, traffic } = withKey(stage, 6, ORDINARY)
      const sleeper = stage.members.findLast((node) => !holders.includes(node))
      stage.watch(sleeper, key)
      stage.wait(1000)
      stage.after(25_000, () => stage.lookup(sleeper, key))
      stage.freeze(sleeper, 25_000)
      stage.takeOffline(sleeper, 26_000)
      stage.after(1000, () => traffic.withdraw(provider, key))
      stage.wait(30_000)
    }
  },

  'last-member-inherits-too-much': {
    settings: { cup: { limits: { directoryBytes: 12_000 } } },
    play(stage) {
      const traffic = new Traffic(stage)
      const [, ...leavers] = stage.grow(12)
      for (let count = 0; count < 4; count++) traffic.provideMany(stage.add({ client: true }), 12, ORDINARY)
      for (const member of leavers) {
        stage.wait(6000)
        stage.stop(member)
      }
      stage.wait(5000)
      traffic.spread(100, 5000, () => traffic.read(traffic.others))
    }
  },

  'distant-client-during-a-loss': {
    play(stage) {
      const { provider, holders, read } = withKey(stage, 8, ORDINARY)
      stage.delay(3500, 30_000, (from) => from === provider.peer)
      for (const node of holders) stage.crash(node)
      read(60, 12_000)
    }
  },

  'client-misses-a-recall': { play: offlineDuringLoss(20_000) },

  'client-misses-a-forgotten-recall': { play: offlineDuringLoss(100_000) },

  'provider-dies-with-its-member': {
    play(stage) {
      const { provider, members } = withKey(stage, 12, EPHEMERAL)
      const [home] = provider.process.neighbours()
      for (const node of [provider, members.find(({ peer }) => peer === home)]) stage.crash(node)
    }
  },

  'executor-stops-hearing-its-provider': {
    play(stage) {
      const { members, key, holders, traffic, read } = withKey(stage, 16, ORDINARY)
      for (const provider of members.filter((node) => !holders.includes(node)).slice(-4)) {
        traffic.provide(provider, key, EPHEMERAL)
        stage.wait(5000)
        stage.breakLink(provider, stage.node(provider.process.executors()[0]), 25_000, { deafAfter: 5000 })
        stage.watch(holders[0], key)
        read(40, 25_000, holders[0])
        stage.wait(50_000)
      }
    }
  },

  'authority-dies-after-a-will': {
    settings: RING,
    play(stage) {
      const { provider, holders } = withKey(stage, 32, EPHEMERAL, 3)
      stage.crash(provider)
      stage.wait(10_000)
      stage.crash(holders[0])
    }
  },

  'side-loses-a-zone-before-the-merge': {
    play(stage) {
      const traffic = new Traffic(stage)
      const members = stage.grow(12)
      const [provider, ...fellows] = members.slice(0, 7)
      stage.split(members.slice(7), 64_500)
      stage.wait(45_000)
      traffic.provideMany(provider, 60, ORDINARY)
      stage.wait(12_000)
      for (const node of fellows.slice(0, 3)) stage.crash(node, 'vanished')
    }
  },

  'cache-below-a-long-recall': {
    play(stage) {
      const { traffic, provider, key, holders, read } = withKey(stage, 8, ORDINARY)
      const [reader, sleeper] = [stage.add({ client: true }), stage.add({ client: true })]
      stage.watch(reader, key)
      stage.wait(10_000)
      stage.freeze(sleeper, 20_000)
      for (const node of holders) stage.crash(node)
      stage.after(500, () => traffic.withdraw(provider, key))
      read(40, 20_000, reader)
    }
  }
}
