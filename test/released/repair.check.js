/** Ephemeral entries and recalls, beside released peers: those that offer them take part, and others come to no harm. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { scratch } from '../cli/command.js'
import { NodeProcess } from '../faults/node-process.js'
import { freePorts } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { keyOwnedBy, Orphans, record, valuesOf } from './keys.js'
import { current, forEachRelease } from './versions.js'

const LISTEN = ['--listen', '/ip4/127.0.0.1/tcp/0']
/** So long that no refresh can cover up a loss. */
const DAY = 86_400_000
const KEYS = Array.from({ length: 60 }, (_, index) => `key ${index}`)

const provideAll = ({ cup }, options) => Promise.all(KEYS.map((key) => cup.provide(key, { ttl: DAY, ...options })))
const answersAt = async ({ cup }) =>
  new Set(await Promise.all(KEYS.map(async (key) => `${valuesOf(await cup.lookup(key))}`)))
const allShow = (nodes, value) =>
  until(`every key shows [${value}]`, async () => {
    const answers = await Promise.all(nodes.map(answersAt))
    return answers.every((set) => set.size === 1 && set.has(value))
  })

/** No peer has dropped an entry or a stream for what it could not read. */
function assertNoOffence(nodes) {
  for (const { name, can, cup } of nodes) {
    const { malformed, dropped } = cup.stats()
    assert.deepEqual([can.stats().malformed, malformed, dropped.forged], [0, 0, 0], name)
  }
}

forEachRelease((released) => {
  test('ephemeral entries and recalls do released peers no harm', async (t) => {
    const entrance = await current.member(...LISTEN)
    t.after(() => entrance.stop('SIGKILL'))
    const bootstrap = entrance.multiaddrs
    const nodes = []
    for (const mode of ['member', 'client']) {
      for (const version of [released, current]) nodes.push(await version.node(t, { mode, bootstrap }))
    }
    const [oldMember, newMember, , provider] = nodes
    const orphans = await Orphans.leave([released, current], bootstrap, 200)
    const checkWatches = await orphans.watch(nodes, 10)

    await t.test('both versions list an ephemeral entry, and follow its withdrawal', async () => {
      await provideAll(provider, { value: 'ephemeral', ephemeral: true })
      await allShow(nodes, 'ephemeral')
      assert.ok(KEYS.some((key) => oldMember.cup.inspect(key).role === 'authority'))
      await Promise.all(KEYS.map((key) => provider.cup.withdraw(key)))
      await allShow(nodes, '')
    })

    const wills = [[current, newMember]]
    if (released.offers('wills')) wills.push([current, oldMember], [released, newMember])
    await t.test("a killed provider's entry leaves both versions' watches, if it and the authority know of wills", () =>
      Promise.all(
        wills.map(async ([version, authority], index) => {
          const key = await keyOwnedBy(authority, provider, `will ${index}`)
          const watches = [oldMember, newMember].map((node) => record(node, key))
          const allSee = (set) => until(`the members see [${set}]`, () => watches.every((sets) => sets.at(-1) === set))
          const flags = ['--value', 'doomed', '--ephemeral', '--ttl', DAY / 1000, '--json', '--bootstrap', bootstrap]
          const worker = await version.start(['provide', key, ...flags]).wrote('stdout', /"provided"/)
          await allSee('doomed')
          await worker.stop('SIGKILL')
          await allSee('')
        })
      )
    )

    await t.test(
      'a recall ends whether or not released members answer it, and every key is found meanwhile',
      async () => {
        await provideAll(provider, { value: 'lasting' })
        const member = await new NodeProcess({ skew: -80_000, can: { bootstrap } }).started
        t.after(() => member.kill())
        await member.call('ready')
        await orphans.checkDuring(nodes, async () => {
          // After so large a step of its clock, a member can't tell whether it has slept, and so recalls its zone's entries.
          await member.call('setSkew', 80_000)
          await until('it has recalled', async () => (await member.call('index')).recalls > 0)
          await until('it answers again', async () => (await member.call('overlay')).arriving === 0, 20_000)
        })
        await allShow(nodes, 'lasting')
      }
    )

    checkWatches()
    assertNoOffence(nodes)
  })

  const restarts = [[current, released]]
  if (released.offers('recalls')) restarts.push([released, current])
  for (const [client, version] of restarts) {
    test(`a ${client.name} client lists itself again when its only member, a ${version.name} one, restarts`, async (t) => {
      const [port] = await freePorts(1)
      const address = `/ip4/127.0.0.1/tcp/${port}`
      const args = ['--listen', address, '--data-dir', scratch()]
      let member = await version.member(...args)
      t.after(() => member.stop('SIGKILL'))
      const provider = await client.node(t, { mode: 'client', bootstrap: [address] })
      await provideAll(provider, { value: 'lasting' })
      for (const signal of ['SIGTERM', 'SIGKILL']) {
        await member.stop(signal)
        member = await version.member(...args)
        await allShow([await released.node(t, { mode: 'client', bootstrap: [address] })], 'lasting')
      }
    })
  }

  if (released.offers('recalls')) {
    for (const [version, other] of [
      [released, current],
      [current, released]
    ]) {
      test(`a ${version.name} member that inherits a zone without a copy recalls a ${other.name} provider's entries`, async (t) => {
        const heir = await version.node(t, { mode: 'member', copies: 1 })
        const bootstrap = heir.addresses
        const doomed = await new NodeProcess({ can: { bootstrap, copies: 1 } }).started
        t.after(() => doomed.kill())
        await doomed.call('ready')
        const provider = await other.node(t, { mode: 'client', bootstrap })
        await provideAll(provider, { value: 'lasting' })
        const held = () => heir.cup.stats()
        assert.ok(held().directory < KEYS.length && held().copies === 0, 'some entries are with the other member alone')
        const { recalls } = held()
        await doomed.kill()
        await until('the heir has every entry', () => held().directory === KEYS.length, 30_000)
        assert.ok(held().recalls > recalls)
        await allShow([heir, provider], 'lasting')
      })
    }
  }
})
