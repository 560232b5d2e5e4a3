/** What the package asks of an application that already has libp2p. It needs git and the npm registry. */
import assert from 'node:assert/strict'
import { lstatSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { cup, member } from '../cli/command.js'
import { application, compile, env, npmInstall, pack, ROOT, run } from './npm.js'

const MAX_PACKAGES = 30
const MAX_MEGABYTES = 25

const TRANSPORT = ['@libp2p/tcp', '@libp2p/yamux', '@chainsafe/libp2p-noise']
const { peerDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
const OLDEST = `libp2p@${peerDependencies.libp2p.slice(1)}`
/** A day on which the oldest libp2p was the newest. */
const BACK_THEN = '2026-01-20'

const tarball = await pack()

/** The folders of the installed packages, copies included. */
function installedIn(app) {
  const lock = JSON.parse(readFileSync(join(app, 'node_modules/.package-lock.json'), 'utf8'))
  return Object.keys(lock.packages)
}

/** Each file and folder counts in whole blocks of 4 KiB, as it does on most disks. */
function megabytesIn(folder) {
  const blocks = readdirSync(folder, { recursive: true }).map((name) =>
    Math.ceil(lstatSync(join(folder, name)).size / 4096)
  )
  return (blocks.reduce((sum, count) => sum + count, 0) * 4096) / 1e6
}

test(`it adds at most ${MAX_PACKAGES} packages and ${MAX_MEGABYTES} MB to a minimal application`, async (t) => {
  const app = await application(['--omit=optional', 'libp2p', ...TRANSPORT])
  const weigh = () => [installedIn(app).length, megabytesIn(join(app, 'node_modules'))]
  const before = weigh()
  await npmInstall(app, '--omit=optional', tarball)
  const [packages, megabytes] = weigh().map((figure, index) => figure - before[index])
  t.diagnostic(`it adds ${packages} packages and ${megabytes.toFixed(1)} MB`)
  const remedy = 'A package that only the command imports belongs in devDependencies'
  assert.ok(packages > 0 && packages <= MAX_PACKAGES, `${packages} packages. ${remedy}`)
  assert.ok(megabytes > 0 && megabytes <= MAX_MEGABYTES, `${megabytes} MB. ${remedy}`)
})

const APPLICATIONS = {
  'the newest libp2p': ['libp2p'],
  [`${OLDEST} and the newest of all else`]: ['--save-exact', OLDEST],
  [`${OLDEST} and a lock file of its time`]: ['--save-exact', `--before=${BACK_THEN}`, OLDEST],
  // Otherwise npm takes the newest WebSockets for us, and with them the newest interfaces.
  [`${OLDEST} and the interfaces of its time`]: [
    '--save-exact',
    `--before=${BACK_THEN}`,
    OLDEST,
    '@libp2p/interface',
    '@libp2p/websockets'
  ]
}

for (const [name, libp2p] of Object.entries(APPLICATIONS)) {
  test(`an application with ${name} keeps its one copy, compiles and runs`, async () => {
    const app = await application([...libp2p, ...TRANSPORT])
    const version = () => JSON.parse(readFileSync(join(app, 'node_modules/libp2p/package.json'), 'utf8')).version
    const before = version()
    await npmInstall(app, tarball)
    assert.equal(version(), before)
    assert.deepEqual(
      installedIn(app).filter((folder) => /node_modules\/libp2p$|libp2p-cup\/.*@libp2p\/interface/.test(folder)),
      ['node_modules/libp2p']
    )

    await compile(app, 'embedder.ts', { emit: true })
    assert.equal(await run(app, process.execPath, 'embedder.js'), 'second floor true\ntrue\n1\n0\n')

    const installed = { command: [join(app, 'node_modules/.bin/cup')], cwd: app, env }
    const node = await member(['--data-dir', 'member', '--metrics', 0], installed)
    const lookups = node.multiaddrs.map((address) => cup(['lookup', 'printer', '--bootstrap', address], installed))
    for (const { code, stderr } of await Promise.all(lookups)) assert.equal(code, 3, stderr)
    assert.equal((await node.stop()).code, 0)
  })
}

test('npm refuses to add it to an application with libp2p 2, and says why', async () => {
  const app = await application(['--package-lock-only', '--save-exact', 'libp2p@2'])
  await assert.rejects(npmInstall(app, '--package-lock-only', tarball), /ERESOLVE.*peer libp2p@"\^3/s)
})

test('publint has no complaint', () => run(ROOT, process.execPath, 'node_modules/.bin/publint', '--strict', tarball))

test('its types resolve for every importer of ES modules', () =>
  run(ROOT, process.execPath, 'node_modules/.bin/attw', '--profile', 'esm-only', tarball))
