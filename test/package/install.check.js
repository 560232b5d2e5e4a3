/** Uses every entry point and command after one install. It needs git and the npm registry. */
import assert from 'node:assert/strict'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { before, describe, test } from 'node:test'
import { pathToFileURL } from 'node:url'
import { build } from 'esbuild'
import { cup, member, start } from '../cli/command.js'
import { application, compile, env, pack, run, snapshot } from './npm.js'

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
  const { rendezvous } = await import('libp2p-cup/rendezvous')
  const net = await createTestnet({ nodes: 2, libp2p: { services: { rendezvous: rendezvous() } } })
  await net.nodes[0].services.rendezvous.register('app')
  const found = await net.nodes[1].services.rendezvous.discover('app')
  await net.nodes[0].services.cup.provide('printer')
  const { length } = await net.nodes[1].services.cup.lookup('printer')
  await net.stop()
  console.log(typeof can(), typeof cup(), length, found.length, (await simulate({ nodes: 16 })).missCost > 0)`

for (const [source, locate] of Object.entries(SOURCES)) {
  describe(`installed from ${source}`, () => {
    let app, installed
    const succeeds = async (...args) => {
      const { code, stdout, stderr } = await cup(args, installed)
      assert.equal(code, 0, stdout + stderr)
      return stdout
    }

    before(async () => {
      app = await application([await locate()])
      installed = { command: [join(app, 'node_modules/.bin/cup')], cwd: app, env }
    })

    test('it ships the build, the protocols and the licence, and no sources or tests', () => {
      const shipped = readdirSync(join(app, 'node_modules/libp2p-cup'))
      for (const name of ['dist', 'protocols', 'LICENSE']) assert.ok(shipped.includes(name), name)
      for (const name of ['src', 'test', 'bench']) assert.ok(!shipped.includes(name), name)
    })

    test('the four entry points import and work', async (t) => {
      t.diagnostic(`the system's Node is ${(await run(app, 'node', '--version')).trim()}`)
      assert.equal(await run(app, 'node', '--input-type=module', '--eval', APPLICATION), 'function function 1 1 true\n')
    })

    test('an application type-checks against the shipped types', () => compile(app, 'consumer.ts'))

    test("each bundle of the command's loads, and its licence comes with it", async () => {
      const vendor = join(app, 'node_modules/libp2p-cup/dist/vendor')
      const bundles = readdirSync(vendor).filter((file) => file.endsWith('.js'))
      assert.ok(bundles.includes('commander.js'))
      const imports = bundles.map((file) => `import '${pathToFileURL(join(vendor, file))}'`)
      await run(app, 'node', '--input-type=module', '--eval', imports.join('\n'))
      const licences = readFileSync(join(vendor, 'LICENSES.txt'), 'utf8')
      assert.match(licences, /^commander [\d.]+: MIT\n[^=]*Permission is hereby granted/m)
      assert.match(licences, /^d3-scale [\d.]+: ISC\n\nCopyright/m)
      // libp2p's packages ship no text of their own.
      assert.match(licences, /Apache License\s+Version 2\.0/)
    })

    test('every import of the command can be resolved, those that it makes late too', async () => {
      const entryPoints = ['node_modules/libp2p-cup/dist/cli/bin.js']
      const options = { bundle: true, platform: 'node', format: 'esm', write: false, logLevel: 'silent' }
      await assert.doesNotReject(build({ absWorkingDir: app, entryPoints, ...options }))
    })

    test('a swarm key makes an overlay private', async () => {
      writeFileSync(join(app, 'swarm.key'), `/key/swarm/psk/1.0.0/\n/base16/\n${'5a'.repeat(32)}\n`)
      const node = await member(['--swarm-key', 'swarm.key'], installed)
      const lookup = (...args) => cup(['lookup', 'printer', '--bootstrap', node.multiaddrs[0], ...args], installed)
      const [inside, outside] = await Promise.all([lookup('--swarm-key', 'swarm.key'), lookup()])
      assert.deepEqual([inside.code, outside.code], [3, 4], inside.stderr + outside.stderr)
      assert.equal((await node.stop()).code, 0)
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

    test('cup sim paper draws its plots', async () => {
      await succeeds('sim', 'paper', '--quick', '--out', 'plots')
      assert.match(readFileSync(join(app, 'plots/policies.svg'), 'utf8'), /<g [^>]*aria-label="line"/)
    })

    test('cup provide reads a CSV file', async () => {
      writeFileSync(join(app, 'keys.csv'), 'floor,name\n2,"printer, colour"\n')
      const node = await member([], installed)
      const through = ['--bootstrap', node.multiaddrs[0]]
      const provider = start(['provide', '--from', 'keys.csv', '--column', 'name', '--json', ...through], installed)
      await provider.wrote('stdout', /"provided"/)
      await succeeds('lookup', 'printer, colour', ...through)
      for (const each of [provider, node]) assert.equal((await each.stop()).code, 0)
    })
  })
}
