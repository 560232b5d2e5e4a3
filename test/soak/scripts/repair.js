// Bugs in how lost entries are recalled, and how wills end ephemeral ones.
import { Traffic } from '../traffic.js'

const EPHEMERAL = { ephemeral: true }

/** A client with keys of 4 kB, whose uplink then slows to `rate`, while all members restart and its keys are read. */
function recallOverSlowUplink({ members, keys: count, rate }) {
  return (stage) => {
    const traffic = new Traffic(stage)
    const all = stage.grow(members)
    const provider = stage.add({ client: true, bootstrap: all.map(({ peer }) => peer) })
    const keys = traffic.provideMany(provider, count, { size: 4000, ephemeral: false })
    stage.wait(15_000)
    stage.slowUplink(provider, rate, 90_000)
    for (const member of all) stage.crash(member)
    stage.wait(1000)
    for (const member of all) stage.restart(member)
    traffic.spread(90, 60_000, () => stage.lookup(stage.pick(stage.members), stage.pick(keys)))
    stage.wait(90_000)
  }
}

/** Members that hold no will are away while an ephemeral provider dies, and come back with their old copies. */
function awayWhileProviderDies(leave) {
  return (stage) => {
    const traffic = new Traffic(stage)
    const members = stage.grow(6)
    const provider = stage.add({ client: true })
    const keys = traffic.provideMany(provider, 24, EPHEMERAL)
    stage.wait(20_000)
    for (const key of keys) stage.watch(members[0], key)
    leave(stage, members.at(-1), 70_000)
    stage.wait(30_000)
    stage.crash(provider)
    stage.wait(40_000)
    stage.start()
    traffic.spread(100, 10_000, () => traffic.read(keys))
  }
}

export const REPAIR = {
  // The only member restarts. A provider needs 40 s to send its entries.
  'recall-gives-up': { play: recallOverSlowUplink({ members: 1, keys: 160, rate: 16 }) },

  // Four members restart. A provider that needs long to send its entries is linked to all.
  'recall-ends-with-link': {
    settings: { latency: 50 },
    play: recallOverSlowUplink({ members: 4, keys: 80, rate: 16 })
  },

  // An ephemeral provider is killed, and restarts with an earlier clock.
  'restart-after-fast-clock': {
    play(stage) {
      const [, reader] = stage.grow(2)
      const provider = stage.add({ client: true, clockOffset: 60_000 })
      stage.provide(provider, 'service', EPHEMERAL)
      stage.wait(1000)
      stage.crash(provider)
      stage.wait(5000)
      const restarted = stage.restart(provider, { datastore: false, clockOffset: 0 })
      stage.provide(restarted, 'service', EPHEMERAL, () => stage.after(0, () => stage.lookup(reader, 'service')))
    }
  },

  // After some joins, a provider replaces ordinary entries by ephemeral ones and dies.
  'withdrawn-entry-returns': {
    play(stage) {
      stage.grow(6)
      const provider = stage.add({ client: true })
      const keys = new Traffic(stage).provideMany(provider, 60, { ephemeral: false })
      stage.wait(5000)
      stage.grow(3)
      for (const key of keys) stage.withdraw(provider, key)
      stage.wait(1000)
      for (const key of keys) stage.provide(provider, key, EPHEMERAL)
      stage.wait(1000)
      stage.crash(provider)
      stage.wait(20_000)
    }
  },

  // More providers die at once than wills are remembered.
  'will-storm': {
    settings: { cup: { memory: { wills: 4, recalls: 1024 } } },
    play(stage) {
      const members = stage.grow(8)
      const providers = Array.from({ length: 24 }, (_, index) =>
        stage.add({ client: true, bootstrap: [members[index % 8].peer] })
      )
      for (const [index, provider] of providers.entries()) stage.provide(provider, `key ${index}`, EPHEMERAL)
      stage.wait(3000)
      for (const provider of providers) stage.crash(provider)
      stage.wait(5500)
      for (const index of providers.keys()) stage.lookup(stage.pick(members), `key ${index}`)
    }
  },

  // A member sleeps while an ephemeral provider dies.
  'sleeper-missed-a-will': { play: awayWhileProviderDies((stage, member, duration) => stage.freeze(member, duration)) },

  // A member is offline while an ephemeral provider dies.
  'offline-member-missed-a-will': {
    play: awayWhileProviderDies((stage, member, duration) => stage.takeOffline(member, duration))
  },

  // Members that keep a will go offline in turn.
  'offline-member-releases-a-will': {
    play(stage) {
      const traffic = new Traffic(stage)
      const [, provider, ...others] = stage.grow(5)
      const keys = traffic.provideMany(provider, 20, EPHEMERAL)
      for (const member of others) {
        stage.wait(30_000)
        stage.takeOffline(member, 15_000, { knows: true })
        traffic.spread(60, 25_000, () => traffic.read(keys))
      }
      stage.wait(15_000)
    }
  }
}
