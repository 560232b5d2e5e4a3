/** The bounds that take long or much memory to reach. The index behind the real server is a stand-in. */
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { get } from 'node:http'
import { connect } from 'node:net'
import { describe, test } from 'node:test'
import { HttpApi, listenForApi } from '../../src/cli/http/api.ts'
import { until } from '../support/wait.js'

async function serve(t, lookup, watch) {
  const server = await listenForApi({ host: '127.0.0.1', port: 0 })
  const can = Object.assign(new EventTarget(), { stats: () => ({ ready: true }) })
  server.serve(new HttpApi({ services: { can, cup: { lookup, watch } } }, {}).handle)
  t.after(server.stop)
  return { ...server, url: `${server.origin}/v1/lookup?key=k`, port: new URL(server.origin).port }
}

/** An index whose sets have 9.6 MB as JSON, but for the key `small`. `reads` counts how often one is serialised. */
function largeIndex() {
  const value = new Uint8Array(4096).fill(97)
  let changed = Promise.withResolvers()
  const setOf = (key) => {
    const others = Array(key === 'small' ? 0 : 999).fill({ id: 'b', multiaddrs: [], value, expires: 0 })
    const counted = () => {
      index.reads++
      return []
    }
    return [Object.defineProperty({ id: 'a', expires: index.version }, 'multiaddrs', { get: counted }), ...others]
  }
  const index = {
    version: 0,
    reads: 0,
    change() {
      index.version++
      changed.resolve()
      changed = Promise.withResolvers()
    },
    lookup: async (key) => setOf(key),
    async *watch(key) {
      for (let shown; ; ) {
        if (shown === index.version) await changed.promise
        shown = index.version
        yield setOf(key)
      }
    }
  }
  return index
}

/** A caller that reads nothing until `read`, and then notes the version of each set. */
async function caller(t, url) {
  const [response] = await once(get(url, { agent: false }), 'response')
  assert.equal(response.statusCode, 200)
  t.after(() => response.destroy())
  const self = {
    versions: [],
    /** Whether the answer came to its proper end. */
    whole: new Promise((resolve) => response.on('error', () => {}).on('close', () => resolve(response.complete))),
    read() {
      let tail = ''
      response.setEncoding('latin1').on('data', (chunk) => {
        const text = tail + chunk
        const found = [...text.matchAll(/"a","multiaddrs":\[\],"expires":(\d+)\}/g)]
        self.versions.push(
          ...found.filter((each) => each.index + each[0].length > tail.length).map(([, n]) => Number(n))
        )
        tail = text.slice(-60)
      })
      return self
    }
  }
  return self
}

describe("the HTTP API's bounds", { concurrency: 3 }, () => {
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

  test('a set is serialised once for all its watchers, and one that is slow gets only the latest', async (t) => {
    const index = largeIndex()
    const { origin } = await serve(t, index.lookup, index.watch)
    const slow = await Promise.all(Array.from({ length: 12 }, () => caller(t, `${origin}/v1/watch?key=large`)))
    const prompt = (await caller(t, `${origin}/v1/watch?key=large`)).read()
    for (const version of [1, 2, 3]) {
      index.change()
      await until('the prompt reader has the change', () => prompt.versions.at(-1) === version)
    }
    assert.equal(index.reads, 4)
    const late = slow[0].read()
    await until('the slow reader has caught up', () => late.versions.at(-1) === 3)
    assert.deepEqual(late.versions, [0, 3])
  })

  for (const route of ['lookup', 'watch']) {
    test(`those who leave a ${route} unread lose their connections, and no one else is harmed`, async (t) => {
      const index = largeIndex()
      const { origin } = await serve(t, index.lookup, index.watch)
      const small = (await caller(t, `${origin}/v1/watch?key=small`)).read()
      const stalled = []
      while (stalled.length < 9) stalled.push(await caller(t, `${origin}/v1/${route}?key=${stalled.length}`))
      const large = (await caller(t, `${origin}/v1/watch?key=large`)).read()
      assert.equal((await (await fetch(`${origin}/v1/lookup?key=large`)).json()).providers.length, 1000)
      index.change()
      await until('both have the change', () => [small, large].every(({ versions }) => versions.at(-1) === 1))
      assert.equal(await stalled[0].read().whole, false)
    })
  }

  test('a stop lets an answer under way finish, and does not wait for a caller that reads nothing', async (t) => {
    const [asked, answer] = [Promise.withResolvers(), Promise.withResolvers()]
    const index = largeIndex()
    const lookup = (key) => (key === 'k' ? (asked.resolve() ?? answer.promise) : index.lookup(key))
    const { origin, url, stop } = await serve(t, lookup, index.watch)
    const stalled = await caller(t, `${origin}/v1/watch?key=large`)
    const response = fetch(url)
    await asked.promise
    const stopped = stop()
    answer.resolve([])
    assert.deepEqual(await (await response).json(), { key: 'k', providers: [] })
    await stopped
    assert.equal(await stalled.read().whole, false)
  })
})
