import assert from 'node:assert/strict'
import { mkdtempSync, rmdirSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { test } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { NamespaceDatastore } from 'datastore-core'
import { LevelDatastore } from 'datastore-level'
import { Key } from 'interface-datastore'
import { assertFails, cup, member } from '../cli/command.js'
import { CLIENT, ids, loneNode, network, range, record } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { sh } from './namespaces.js'

function smallDisk(t) {
  const path = mkdtempSync(`${tmpdir()}/cup-disk-`)
  sh(`mount -t tmpfs -o size=2m disk ${path}`)
  t.after(() => {
    sh(`umount -l ${path}`)
    rmdirSync(path)
  })
  return {
    path,
    fill: () => assert.throws(() => writeFileSync(`${path}/filler`, Buffer.alloc(4 << 20)), { code: 'ENOSPC' }),
    free: () => rmSync(`${path}/filler`)
  }
}

const keys = (name, count = 20) => range(count).map((index) => `${name} ${index}`)
/** Larger than a page, so that no file has room left for it. */
const LARGE = new Uint8Array(4096)

for (const [name, wrap, fail] of [
  ['a provide', (level) => level, ({ node }) => node.services.cup.provide('refused', { value: LARGE })],
  [
    "the application's own write, beside a datastore that wraps LevelDB",
    (level) => new NamespaceDatastore(level, new Key('/libp2p')),
    ({ level }) => level.put(new Key('/own'), new Uint8Array(8192))
  ]
]) {
  test(`what resolves is stored after a full disk has failed ${name}`, async (t) => {
    const disk = smallDisk(t)
    const net = await network(t, 1)
    const privateKey = await generateKeyPair('Ed25519')
    const open = async () => {
      const level = new LevelDatastore(`${disk.path}/state`)
      return { level, node: await net.add({ ...CLIENT, libp2p: { privateKey, datastore: wrap(level) } }) }
    }
    const close = async ({ node, level }) => {
      await node.stop()
      await level.close()
    }
    let application = await open()
    const { cup } = application.node.services
    for (const key of keys('old')) await cup.provide(key)
    for (const round of ['first', 'second']) {
      disk.fill()
      await assert.rejects(fail(application), /No space left/)
      await assert.rejects(cup.provide('refused'), { name: 'StorageError', message: /no space left/i })
      assert.ok(await wrap(application.level).has(new Key('/cup/format')), 'the datastore can still be read')
      disk.free()
      await Promise.all(keys(round, 200).map((key) => cup.provide(key)))
    }
    for (const key of [...keys('old'), 'refused']) await cup.withdraw(key)
    await close(application)

    application = await open()
    const [reader] = net.nodes
    const listed = async (all) => (await Promise.all(all.map((key) => reader.services.cup.lookup(key)))).flat().length
    await until(
      'all are provided again',
      async () => (await listed([...keys('first', 200), ...keys('second', 200)])) === 400
    )
    assert.equal(await listed([...keys('old'), 'refused']), 0)
    await close(application)
  })
}

test('of the writes that run together as a disk fills and empties, each that resolved is there after a restart', async (t) => {
  const disk = smallDisk(t)
  let level = new LevelDatastore(`${disk.path}/state`)
  const node = await loneNode(t, { libp2p: { datastore: level } })
  const outcomes = []
  const write = (index) =>
    level.put(new Key(`/own/${index}`), new Uint8Array(index % 3 ? 10 : 5000)).then(String, () => {})
  for (const round of range(20)) {
    disk.fill()
    outcomes.push(...range(10).map((index) => write(20 * round + index)))
    await outcomes.at(-8)
    disk.free()
    outcomes.push(...range(10).map((index) => write(20 * round + 10 + index)))
    await Promise.all(outcomes)
  }
  const resolved = (await Promise.all(outcomes)).filter(Boolean)
  assert.ok(resolved.length > 0 && resolved.length < outcomes.length)
  await node.stop()
  await level.close()
  level = new LevelDatastore(`${disk.path}/state`)
  for (const key of resolved) assert.ok(await level.has(new Key(key)), key)
  await level.close()
})

test('a library member on a full disk serves new peers, warns once, and stops in good order', async (t) => {
  const disk = smallDisk(t)
  const level = new LevelDatastore(`${disk.path}/state`)
  const net = await network(t, 1, { libp2p: { datastore: level } })
  const [node] = net.nodes
  const warnings = record(node.services.can, 'warning')
  disk.fill()
  await assert.rejects(level.put(new Key('/own'), new Uint8Array(8192)))
  const other = await net.add({ libp2p: { datastore: undefined } })
  for (const key of keys('key')) await other.services.cup.provide(key)
  for (const key of keys('key')) assert.deepEqual(ids(await node.services.cup.lookup(key)), ids([other]))
  assert.deepEqual([warnings.map(({ code }) => code), node.services.can.stats().storageFailing], [['storage'], true])
  await assert.rejects(node.peerStore.merge(other.peerId, { tags: { own: {} } }), /no space left/i)
  await node.stop()
  await level.close()
})

/** A mount can't turn read-only under open files unless its device fails, so the process is denied all writing. */
const FAULTS = {
  'is full': { begin: (disk) => disk.fill(), end: (disk) => disk.free() },
  'takes no writes at all': {
    begin: (disk, pid) => sh(`prlimit --pid ${pid} --fsize=0:; mount -o bind,ro ${disk.path} ${disk.path}`),
    end: (disk, pid) => sh(`umount ${disk.path}; prlimit --pid ${pid} --fsize=unlimited:`)
  }
}

for (const [name, { begin, end }] of Object.entries(FAULTS)) {
  test(`cup node serves on while its disk ${name}, and says when that begins and ends`, async (t) => {
    const disk = smallDisk(t)
    const node = await member(['--data-dir', `${disk.path}/data`, '--http', 0])
    const visit = async () => {
      const client = await loneNode(t, { can: { mode: 'client', bootstrap: [node.multiaddrs[0]] } })
      await client.services.cup.provide('key')
      assert.deepEqual(ids(await client.services.cup.lookup('key')), ids([client]))
      await client.stop()
    }
    begin(disk, node.child.pid)
    await until('it warns', () => visit().then(() => /the datastore takes no writes \(.*\)/.test(node.stderr)))
    for (const _ of range(3)) await visit()
    assert.equal((await fetch(`${node.http}/health`)).status, 200)
    end(disk, node.child.pid)
    await node.wrote('stderr', /the datastore takes writes again/)
    assert.equal(node.stderr.match(/takes no writes/g).length, 1)

    begin(disk, node.child.pid)
    await until('it warns again', () => visit().then(() => node.stderr.match(/takes no writes/g).length === 2))
    assert.equal((await node.stop()).code, 0, node.stderr)
    assertFails(await cup(['node', '--data-dir', `${disk.path}/data`]), 1, /Its disk must be writable and have room/)
    end(disk, process.pid)
    assert.equal((await member(['--data-dir', `${disk.path}/data`])).id, node.id)
  })
}
