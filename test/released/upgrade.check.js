/** A running overlay of a release becomes one of the current version. */
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { assertFails, scratch } from '../cli/command.js'
import { until } from '../support/wait.js'
import { Orphans, valuesOf } from './keys.js'
import { current, forEachRelease } from './versions.js'

const MEMBERS = 4
const NO_PROVIDER = 3

function newSwarmKey() {
  const file = join(scratch(), 'swarm.key')
  writeFileSync(file, randomBytes(32).toString('hex'))
  return file
}

forEachRelease((released) => {
  /** Starts a member from its directory alone. Both versions get in with the key, which they can't at a member without it. */
  async function assertPrivate(version, directory, key) {
    const member = await version.member('--data-dir', directory)
    const args = ['lookup', 'printer', '--swarm-key', key, '--bootstrap', member.multiaddrs[0]]
    for (const run of await Promise.all([released, current].map(({ start }) => start(args).ended))) {
      assert.equal(run.code, NO_PROVIDER, run.stderr)
    }
    await member.stop('SIGKILL')
  }

  test('members are upgraded one by one on their data directories, and no key is ever missing', async (t) => {
    const directories = Array.from({ length: MEMBERS }, scratch)
    const run = (directory, ...args) => released.member('--data-dir', directory, ...args)
    const founder = await run(directories[0])
    const [address] = founder.multiaddrs
    const members = [
      founder,
      ...(await Promise.all(directories.slice(1).map((each) => run(each, '--bootstrap', address))))
    ]
    t.after(() => Promise.all(members.map((each) => each.stop('SIGKILL'))))

    const bootstrap = members.map(({ multiaddrs }) => multiaddrs[0])
    const clients = await Promise.all([released, current].map((each) => each.node(t, { mode: 'client', bootstrap })))
    const orphans = await Orphans.leave([released, current], bootstrap, 1500)
    const checkWatches = await orphans.watch(clients, 20)

    const lookups = await orphans.checkDuring(clients, async () => {
      for (const [index, directory] of directories.entries()) {
        const old = members[index]
        assert.equal((await old.stop('SIGTERM')).code, 0, old.stderr)
        members[index] = await current.member('--data-dir', directory)
        const [{ id, multiaddrs }, { zones }] = members[index].json()
        assert.deepEqual({ id, multiaddrs }, { id: old.id, multiaddrs: old.multiaddrs })
        assert.notDeepEqual(zones, [''], 'it founded an overlay of its own')
        const status = () => current.start(['status', '--members', MEMBERS, '--bootstrap', multiaddrs[0]]).ended
        await until('cup status passes', async () => (await status()).code === 0, 90_000)
      }
    })
    t.diagnostic(`each client made ${lookups} lookups during the upgrade`)
    await orphans.check(clients, 1500)
    checkWatches()
  })

  test('an upgraded application finds its overlay and provides its keys again, from its datastore', async (t) => {
    const member = await released.member()
    t.after(() => member.stop('SIGKILL'))
    const bootstrap = member.multiaddrs.slice(0, 1)
    const asker = await released.node(t, { mode: 'client', bootstrap })
    const directory = scratch()

    const before = await released.node(t, { mode: 'member', bootstrap, directory })
    await before.cup.provide('kept', { value: 'second floor' })
    await before.cup.provide('withdrawn')
    await before.cup.withdraw('withdrawn')
    await before.stop()
    assert.deepEqual(await asker.cup.lookup('kept'), [])

    const after = await current.node(t, { mode: 'member', directory })
    await until('the key is back', async () => (await asker.cup.lookup('kept')).length > 0)
    const entries = await asker.cup.lookup('kept')
    assert.deepEqual([entries[0].id.toString(), valuesOf(entries)], [after.id, ['second floor']])
    assert.deepEqual(await asker.cup.lookup('withdrawn'), [])
  })

  test('a member can go back to the release, and never forgets its swarm key', async () => {
    const directory = scratch()
    const upgraded = await current.member('--data-dir', directory)
    await upgraded.stop()
    const back = await released.member('--data-dir', directory)
    await back.stop()
    assert.equal(back.id, upgraded.id)

    const key = newSwarmKey()
    await (await current.member('--data-dir', directory, '--swarm-key', key)).stop()
    if (released.offers('swarm keys')) await assertPrivate(released, directory, key)
    else assertFails(await released.start(['node', '--data-dir', directory]).ended, 1, /settings.json has format 2/)
  })

  if (released.offers('swarm keys')) {
    test('an upgraded member keeps its swarm key', async () => {
      const [directory, key] = [scratch(), newSwarmKey()]
      await (await released.member('--data-dir', directory, '--swarm-key', key)).stop()
      await assertPrivate(current, directory, key)
    })
  }
})
