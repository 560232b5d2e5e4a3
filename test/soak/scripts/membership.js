// Bugs in who owns a zone, and in what a new owner holds.
import { Traffic } from '../traffic.js'

const RING = { can: { dimensions: 1, longLinks: false } }
const ORDINARY = { ephemeral: false }

/** Members, and a provider that has died, so that no recall can cover up a loss of its entries. */
function populate(stage, count) {
  const traffic = new Traffic(stage, { ttl: 400_000 })
  const members = stage.grow(count)
  const provider = stage.add({ client: true })
  const keys = traffic.provideMany(provider, 40, ORDINARY)
  stage.wait(10_000)
  stage.crash(provider)
  return { traffic, members, keys }
}

/** For a while, others write new keys to the member's zone, and the member and a third are asked for them at once. */
function probeZone(stage, traffic, member, duration) {
  for (let time = 0; time < duration; time += 500) {
    stage.after(time, () => {
      const others = stage.running.filter((node) => node !== member)
      traffic.probe(stage.pick(others), time % 1000 === 0 ? member : stage.pick(others), member)
    })
  }
}

/** The members of a ring in their order, from the second that joined. */
function ringOf(stage) {
  const ring = [stage.members[1]]
  while (ring.length < stage.members.length) {
    const next = ring
      .at(-1)
      .process.neighbours()
      .map((peer) => stage.node(peer))
    ring.push(next.find((node) => !ring.includes(node)))
  }
  return ring
}

/** A link in a ring breaks, and then the members that could vouch for one of its ends change. */
function behindBrokenLink(change) {
  return (stage) => {
    const { traffic } = populate(stage, 7)
    for (const delay of [1000, 15_000]) {
      const [heir, member, witness] = ringOf(stage)
      stage.breakLink(heir, member, delay + 20_000)
      stage.wait(delay)
      change(stage, witness)
      probeZone(stage, traffic, member, 20_000)
      stage.wait(45_000)
    }
  }
}

export const MEMBERSHIP = {
  // A firewall in front of an owner begins to reject.
  'rejecting-firewall': {
    play(stage) {
      const { traffic, members } = populate(stage, 8)
      stage.reject(members[3], 20_000)
      probeZone(stage, traffic, members[3], 12_000)
      stage.wait(20_000)
    }
  },

  // An owner goes offline, first for what it sends.
  'offline-owner-answers': {
    play(stage) {
      const { traffic, members } = populate(stage, 6)
      for (const [index, deafAfter] of [0, 3000, 6000].entries()) {
        stage.takeOffline(members[index + 1], 25_000, { deafAfter })
        probeZone(stage, traffic, members[index + 1], 35_000)
        stage.wait(50_000)
      }
    }
  },

  // A link in a ring breaks, and the member that vouches for one end leaves.
  'witness-leaves': {
    settings: RING,
    play: behindBrokenLink((stage, witness) => witness.peer !== 'n0' && stage.stop(witness))
  },

  // A link in a ring breaks, and joiners take the border of the member that vouches for one end.
  'witness-splits-its-zone': {
    settings: RING,
    play: behindBrokenLink((stage) => {
      for (let count = 0; count < 4; count++) stage.start()
    })
  },

  // The link between a giver and a taker breaks after the grant.
  'taker-never-fetches': {
    play(stage) {
      const { traffic, keys } = populate(stage, 3)
      stage.onSend = (from, to, { type }) => {
        if (type !== 'grant') return
        stage.onSend = undefined
        stage.after(35, () => stage.breakLink(stage.node(from), stage.node(to), 25_000))
      }
      for (let count = 0; count < 3; count++) stage.start()
      traffic.spread(100, 40_000, () => traffic.read(keys))
      stage.wait(40_000)
    }
  },

  // Members join while two have vanished.
  'joiner-between-heir-and-vacancy': {
    settings: RING,
    play(stage) {
      const { traffic, keys } = populate(stage, 6)
      for (const member of ringOf(stage)
        .filter(({ peer }) => peer !== 'n0')
        .slice(0, 2))
        stage.crash(member, 'vanished')
      traffic.spread(6, 8000, () => stage.start())
      traffic.spread(100, 40_000, () => traffic.read(keys))
      stage.wait(40_000)
    }
  },

  // The network splits in three, and heals.
  'three-claims-to-a-zone': {
    settings: { can: { dimensions: 3 } },
    play(stage) {
      const { members } = populate(stage, 12)
      for (const side of [0, 1])
        stage.split(
          members.filter((_, index) => index % 3 === side),
          30_000
        )
      stage.wait(30_000)
    }
  },

  // After a split, the sides share only a bootstrap peer.
  'split-among-strangers': {
    play(stage) {
      const { members } = populate(stage, 8)
      const [founder, ...others] = members
      const side = others.filter(({ peer }) => !founder.process.neighbours().includes(peer))
      stage.split(side, 30_000)
      for (const member of others) if (!side.includes(member)) stage.crash(member)
      stage.wait(30_000)
    }
  },

  // Two members of a ring vanish, under many watches.
  'cache-without-a-route': {
    settings: RING,
    play(stage) {
      const traffic = new Traffic(stage)
      stage.grow(12)
      const ring = ringOf(stage).filter(({ peer }) => peer !== 'n0')
      const keys = ring.map((member) => traffic.freshKey(member))
      for (const key of keys) for (const member of ring) stage.watch(member, key)
      stage.wait(5000)
      for (const member of [ring[2], ring[7]]) stage.crash(member, 'vanished')
      traffic.spread(40, 15_000, () => traffic.provide(stage.pick(stage.running), stage.pick(keys), ORDINARY))
      traffic.spread(400, 40_000, () => traffic.read(keys))
      stage.wait(40_000)
    }
  },

  // Many members ask for the keys of a frozen one.
  'lookups-round-a-frozen-authority': {
    play(stage) {
      const { traffic, members } = populate(stage, 20)
      const keys = Array.from({ length: 12 }, () => traffic.freshKey(members[5]))
      stage.freeze(members[5], 25_000)
      traffic.spread(36, 500, () => traffic.read(keys))
      stage.wait(25_000)
    }
  },

  // Members' clocks step ten minutes and back.
  'clock-steps-and-returns': {
    play(stage) {
      const { traffic, members } = populate(stage, 5)
      for (const [member, offset] of [
        [members[2], 600_000],
        [members[3], -600_000]
      ]) {
        stage.setClock(member, offset)
        probeZone(stage, traffic, member, 25_000)
        stage.wait(15_000)
        stage.setClock(member, 0)
        stage.wait(30_000)
      }
    }
  },

  // Two of five members freeze, and a third goes offline.
  'offline-in-a-shrunken-overlay': {
    play(stage) {
      const { traffic, members } = populate(stage, 5)
      for (const member of members.slice(3)) stage.freeze(member, 60_000)
      stage.wait(30_000)
      stage.takeOffline(members[1], 25_000)
      probeZone(stage, traffic, members[1], 25_000)
      stage.wait(30_000)
    }
  }
}
