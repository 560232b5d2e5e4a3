/**
 * Installs the package as a user would, outside the checkout and with the system's own Node and npm, and uses it.
 * It needs git and the npm registry.
 */
import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { cpSync, existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { before, describe, test } from 'node:test'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { cup, member, scratch, start } from '../cli/command.js'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/** Without what `npm run` and the test runner have added, the pinned Node above all. */
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).map(([name, value]) => [
      name,
      /^(npm_(package_|lifecycle_|config_local_prefix|node_execpath)|NODE$|NODE_TEST)/.test(name) ? undefined : value
    ])
  ),
  NODE_COMPILE_CACHE: undefined,
  PATH: process.env.PATH.split(delimiter)
    .filter((directory) => !directory.includes('node_modules'))
    .join(delimiter)
}

async function run(cwd, file, ...args) {
  try {
    return (await promisify(execFile)(file, args, { cwd, env, maxBuffer: 2 ** 26 })).stdout
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`)
  }
}

const npmInstall = (cwd, ...args) => run(cwd, 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', ...args)

/** The working tree as a repository of its own, since packing rebuilds dist/. */
async function snapshot() {
  const copy = scratch()
  const files = (await run(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard')).split('\0')
  for (const file of files) if (file !== '' && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(copy, file))
  const git = (...args) => run(copy, 'git', '-c', 'user.name=test', '-c', 'user.email=test@localhost', ...args)
  await git('init')
  await git('add', '.')
  await git('commit', '--no-gpg-sign', '--no-verify', '--message', 'Snapshot')
  return copy
}

async function pack() {
  const copy = await snapshot()
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'))
  await run(copy, 'npm', 'pack')
  return join(
    copy,
    readdirSync(copy).find((file) => file.endsWith('.tgz'))
  )
}

const SOURCES = {
  'npm pack': pack,
  'a git URL': async () => `git+${pathToFileURL(await snapshot())}`
}

const APPLICATION = `
  // The library patches no global, so on Node 20 the application supplies this.
  Promise.withResolvers ??= () => {
    const settlers = {}
    return Object.assign(settlers, { promise: new Promise((resolve, reject) => Object.assign(settlers, { resolve, reject })) })
  }
  const { can, cup } = await import('libp2p-cup')
  const { createTestnet } = await import('libp2p-cup/testnet')
  const { simulate } = await import('libp2p-cup/sim')
  const net = await createTestnet({ nodes: 2 })
  await net.nodes[0].services.cup.provide('printer')
  const { length } = await net.nodes[1].services.cup.lookup('printer')
  await net.stop()
  console.log(typeof can(), typeof cup(), length, (await simulate({ nodes: 16 })).missCost > 0)`

for (const [source, locate] of Object.entries(SOURCES)) {
  describe(`installed from ${source}`, () => {
    const app = join(scratch(), 'app')
    const installed = { command: [join(app, 'node_modules/.bin/cup')], cwd: app, env }
    const succeeds = async (...args) => {
      const { code, stdout, stderr } = await cup(args, installed)
      assert.equal(code, 0, stdout + stderr)
      return stdout
    }

    before(async () => {
      mkdirSync(app)
      writeFileSync(join(app, 'package.json'), JSON.stringify({ name: 'app', private: true, type: 'module' }))
      await npmInstall(app, await locate())
    })

    test('it ships the build, the protocols and the licence, and no sources or tests', () => {
      const shipped = readdirSync(join(app, 'node_modules/libp2p-cup'))
      for (const name of ['dist', 'protocols', 'LICENSE']) assert.ok(shipped.includes(name), name)
      for (const name of ['src', 'test', 'bench']) assert.ok(!shipped.includes(name), name)
    })

    test('the three entry points import and work', async (t) => {
      t.diagnostic(`the system's Node is ${(await run(app, 'node', '--version')).trim()}`)
      assert.equal(await run(app, 'node', '--input-type=module', '--eval', APPLICATION), 'function function 1 true\n')
    })

    test('an application type-checks against the shipped types', async () => {
      cpSync(new URL('consumer.ts', import.meta.url), join(app, 'consumer.ts'))
      const options = '--noEmit --strict --skipLibCheck --module nodenext --target es2024'.split(' ')
      await run(app, process.execPath, join(ROOT, 'node_modules/typescript/bin/tsc'), ...options, 'consumer.ts')
    })

    test('cup demo runs', async () => {
      assert.match(await run(app, 'npx', '--no', '--', 'cup', 'demo'), /^ {2}16 libp2p nodes.*Every answer was right/ms)
    })

    test('cup node, provide, watch and lookup work together, over TCP and WebSockets', async () => {
      const node = await member(['--data-dir', 'member', '--metrics', 0], installed)
      const through = (ws) => ['--bootstrap', node.multiaddrs.find((address) => address.includes('/ws') === ws)]
      const watcher = start(['watch', 'printer', ...through(true)], installed)
      const provider = start(['provide', 'printer', '--value', 'second floor', ...through(true)], installed)
      await watcher.wrote('stdout', /^\+ \w+ "second floor"\n/)
      assert.match(await succeeds('lookup', 'printer', ...through(false)), /"second floor"/)
      assert.match(await (await fetch(node.metrics)).text(), /^libp2p_cup_state{state="directory"} 1$/m)
      assert.equal((await provider.stop()).code, 0)
      await watcher.wrote('stdout', /^- /m)
      for (const each of [watcher, node]) assert.equal((await each.stop()).code, 0)
      assert.equal((await cup(['lookup', 'printer', ...through(true)], installed)).code, 4)
    })

    test('the live view has its page', async () => {
      const view = await start(['demo', '--ui', '--nodes', 3], installed).wrote('stdout', /^http.*\n/)
      const [url] = view.lines()
      const page = await (await fetch(url)).text()
      const script = await fetch(new URL(/<script[^>]* src="([^"]+)"/.exec(page)[1], url))
      assert.match(script.headers.get('content-type'), /javascript/)
      assert.equal((await view.stop()).code, 0)
    })

    test('cup conformance passes a cup node', async () => {
      const node = await member([], installed)
      await succeeds(
        'conformance',
        node.multiaddrs.find((address) => address.includes('/ws'))
      )
      await node.stop()
    })

    test('cup sim runs', async () => {
      assert.match(await succeeds('sim', '--nodes', 16), /miss cost/)
    })
  })
}
