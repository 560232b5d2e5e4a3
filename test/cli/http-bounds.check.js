/** The bounds that take long or much memory to reach. The index behind the real server is a stand-in. */
import assert from 'node:assert/strict'
import { connect } from 'node:net'
import { describe, test } from 'node:test'
import { HttpApi, listenForApi } from '../../src/cli/http/api.ts'
import { until } from '../support/wait.js'

async function serve(t, lookup) {
  const server = await listenForApi({ host: '127.0.0.1', port: 0 })
  const services = { can: { stats: () => ({ ready: true }) }, cup: { lookup } }
  server.serve(new HttpApi({ services }, {}).handle)
  t.after(server.stop)
  return { url: `${server.origin}/v1/lookup?key=k`, port: new URL(server.origin).port }
}

describe("the HTTP API's bounds", { concurrency: true }, () => {
  test('a lookup that never ends gets a 504, and is aborted', async (t) => {
    let given
    const { url } = await serve(t, (_, { signal }) => {
      given = signal
      return new Promise(() => {})
    })
    const response = await fetch(url)
    assert.deepEqual([response.status, await response.text()], [504, 'The overlay gave no answer in 10 s.\n'])
    await until('the lookup is aborted', () => given.aborted)
  })

  test('a request that never arrives whole is ended', async (t) => {
    const socket = connect((await serve(t)).port, '127.0.0.1')
    socket.write('GET /health HTTP/1.1\r\n')
    assert.match((await socket.toArray()).join(''), /^HTTP\/1.1 408/)
  })

  test('answers that nobody reads are bounded, and forgotten when their caller goes', async (t) => {
    const entry = { id: 'provider', multiaddrs: [], value: new Uint8Array(4096).fill(97), expires: 0 }
    let asked = 0
    const { url, port } = await serve(t, async () => Array(++asked <= 10 ? 1000 : 1).fill(entry))
    const socket = connect(port, '127.0.0.1')
    socket.write('GET /v1/lookup?key=k HTTP/1.1\r\nhost: localhost\r\n\r\n'.repeat(10))
    await until('all ten are asked', () => asked === 10)
    const response = await fetch(url)
    assert.deepEqual([response.status, await response.text()], [503, 'Callers have left too many answers unread.\n'])
    socket.resetAndDestroy()
    await until('there is room', async () => (await fetch(url)).ok)
  })
})
