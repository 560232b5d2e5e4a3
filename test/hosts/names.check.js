/** Names as the system resolves them, and the certificates that are for them. */
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { test } from 'node:test'
import { createServer } from 'node:tls'
import { assertFails, cup, member, portOf, scratch } from '../cli/command.js'
import { sh } from './namespaces.js'

const directory = scratch()
writeFileSync(`${directory}/hosts`, '::1 localhost six.test\n127.0.0.1 four.test other.test\n')
writeFileSync(`${directory}/nsswitch.conf`, 'hosts: files\n')
for (const file of ['hosts', 'nsswitch.conf']) sh(`mount --bind ${directory}/${file} /etc/${file}`)

const NOT_FOUND = 3
const NOT_JOINED = 4
const lookUp = (address, env) => cup(['lookup', 'key', '--bootstrap', address], { env })

test('NAME:PORT reaches a member by an A record or by an AAAA record, and localhost by either', async () => {
  for (const [ip, name] of [
    ['[::1]', 'six.test'],
    ['127.0.0.1', 'four.test']
  ]) {
    const node = await member(['--listen', `${ip}:4001`, '--bootstrap', `${name}:4001`])
    for (const host of [name, 'localhost']) assert.equal((await lookUp(`${host}:4001`)).code, NOT_FOUND, host)
    await node.stop()
  }
})

test('a secure WebSocket that fails is reported by its cause', async (t) => {
  const [key, cert] = [`${directory}/key.pem`, `${directory}/cert.pem`]
  sh(`openssl req -x509 -newkey ed25519 -nodes -keyout ${key} -out ${cert} -subj /CN=four.test 2>/dev/null`)
  const node = await member(['--listen', '/ip4/127.0.0.1/tcp/0/ws', '--http', 8080])
  const port = portOf(node.multiaddrs[0])
  const proxy = createServer({ key: readFileSync(key), cert: readFileSync(cert) }, (near) => {
    const far = connect(port, '127.0.0.1')
    for (const socket of [near, far]) socket.on('error', () => {})
    near.pipe(far).pipe(near)
  })
  await once(proxy.listen(4443, '127.0.0.1'), 'listening')
  t.after(() => void proxy.close())
  const trusting = { NODE_EXTRA_CA_CERTS: cert }

  const untrusted = await lookUp('/dns4/four.test/tcp/4443/wss')
  assertFails(untrusted, NOT_JOINED, /its TLS certificate is not trusted: self-signed certificate.*NODE_EXTRA_CA_CERTS/)
  assert.doesNotMatch(untrusted.stderr, /firewall/)
  assertFails(
    await lookUp('/dns4/other.test/tcp/4443/tls/ws', trusting),
    NOT_JOINED,
    /not trusted: Hostname\/IP does not match/
  )
  assertFails(await lookUp('/dns4/four.test/tcp/8080/wss'), NOT_JOINED, /the TLS handshake failed/)
  assert.equal((await lookUp('/dns4/four.test/tcp/4443/wss', trusting)).code, NOT_FOUND)
})
