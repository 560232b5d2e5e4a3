import assert from 'node:assert/strict'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { parseAddress } from '../../src/cli/addresses.ts'
import { assertFails, BIN, cup, scratch } from './command.js'

test('help names the commands and the exit codes, and loads nothing of libp2p', async () => {
  const hook = `import { registerHooks } from 'node:module'
    registerHooks({ resolve(name, context, next) {
      if (/^@?(libp2p|multiformats)/.test(name)) throw new Error('loaded ' + name)
      return next(name, context)
    } })`
  const command = [process.execPath, '--import', `data:text/javascript,${encodeURIComponent(hook)}`, BIN]
  const { code, stdout, stderr } = await cup(['--help'], { command })
  assert.deepEqual({ code, stderr }, { code: 0, stderr: '' })
  for (const name of ['demo', 'node', 'provide', 'lookup', 'watch', 'status', 'sim', 'conformance'])
    assert.match(stdout, RegExp(`^  ${name} `, 'm'))
  assert.match(stdout, /3 no provider, 4 no network/)
})

test("--version is the package's", async () => {
  const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url)))
  assert.equal((await cup(['--version'])).stdout, `${version}\n`)
})

for (const [args, pattern] of [
  [['lokup'], /Did you mean lookup/],
  [['lookup'], /missing required argument 'key'\. See `cup lookup --help`/],
  [['lookup', 'printer'], /give --bootstrap/],
  [['lookup', ''], /the key is empty/],
  [['lookup', '--cid', 'printer\x1b[2J'], /"printer\\u001b\[2J", is not a CID/],
  [['watch', 'k'.repeat(1025)], /has 1025 bytes, and a key may have 1024/],
  [['provide'], /give a key, or a file/],
  [['provide', 'printer', '--value', 'é'.repeat(2049)], /--value has 4098 bytes/],
  [['provide', 'printer', '--ttl', '0.5'], /seconds from 1 to 86400/],
  [['provide', 'web', '--exec', 'node server.js', '--bootstrap', '127.0.0.1:1'], /Put --exec last/],
  [['provide', 'web', '--check', '127.0.0.1:80/health'], /Give HOST:PORT, or a URL/],
  [['provide', 'web', '--check-passes', '3'], /--check-passes needs --check/],
  [['provide', 'web', '--drain', '3'], /--drain needs --exec/],
  [['node', '--relay-max-peers', '9'], /--relay-max-peers needs --relay-server/],
  [['node', '--mode', 'server'], /Give member, client or auto/],
  [['node', '--metrics', '70000'], /a port from 0 to 65535/],
  [['node', '--http', '0', '--http-allow-origin', 'app.example'], /an origin without a path/],
  [['demo', '--nodes', '2'], /from 3 to 128/],
  [['demo', '--ui', '--nodes', '65'], /up to 64 nodes/]
]) {
  test(`bad usage: cup ${JSON.stringify(args).slice(0, 50)}`, async () => {
    const run = await cup(args)
    assertFails(run, 2, pattern)
    assert.equal(run.stdout, '')
  })
}

test('a mistyped address is found before anything is written', async () => {
  const directory = join(scratch(), 'member')
  const run = await cup(['node', '--data-dir', directory, '--listen', 'tcp://127.0.0.1:4001'])
  assertFails(run, 2, /Write it like \/ip4\/127\.0\.0\.1\/tcp\/4001$/m)
  assert.equal(existsSync(directory), false)
})

test('each kind of wrong address is told how to be right', () => {
  const id = '12D3KooWLC8TyVjvaC7syU2JztMvJD3QoTCqrVfG2Rn3qv4CTE6d'
  for (const [flag, text, message] of [
    ['bootstrap', 'ws://example.org:80', /like \/dns\/example.org\/tcp\/80\/ws$/],
    ['bootstrap', '/ip4/127.0.0.1/tpc/4001', /not a multiaddr/],
    ['bootstrap', '/ip4/127.0.0.1/udp/4001/quic-v1', /not of a form/],
    ['bootstrap', `/p2p/${id}`, /not of a form/],
    ['bootstrap', `/ip4/127.0.0.1/tcp/4001/p2p/${id.slice(0, -2)}`, /incomplete peer id/],
    ['bootstrap', '/ip4/0.0.0.0/tcp/4001', /real host and port/],
    ['announce', '/ip4/127.0.0.1/tcp/0', /real host and port/],
    ['listen', '/ip4/127.0.0.1/tcp/443/tls/ws', /not of a form/]
  ]) {
    assert.throws(() => parseAddress(flag, text), { name: 'UsageError', message }, text)
  }
  for (const text of [`/dns4/example.org/tcp/443/tls/ws/p2p/${id}`, '/ip6/::1/tcp/4001', '/dnsaddr/example.org']) {
    assert.equal(parseAddress('bootstrap', text).toString(), text)
  }
})

test('host:port is an address', () => {
  for (const [text, place] of [
    ['10.0.0.1:4001', 'ip4/10.0.0.1'],
    ['localhost:4001', 'dns/localhost'],
    ['[::1]:4001', 'ip6/::1'],
    ['cup.example.org:4001', 'dns/cup.example.org']
  ]) {
    assert.equal(parseAddress('bootstrap', text).toString(), `/${place}/tcp/4001`)
  }
  assert.equal(parseAddress('listen', 'localhost:4001').toString(), '/ip4/127.0.0.1/tcp/4001')
  for (const text of ['10.0.0.1:70000', '10.0.1:4001', '10.0.0.1', '0.0.0.0:4001']) {
    assert.throws(() => parseAddress('bootstrap', text), { name: 'UsageError' }, text)
  }
})
