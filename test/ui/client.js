import assert from 'node:assert/strict'
import { once } from 'node:events'
import { request } from 'node:http'
import { createInterface } from 'node:readline'
import { text } from 'node:stream/consumers'
import { until } from '../support/wait.js'

async function open(url, { body, ...options } = {}) {
  const [response] = await once(request(url, { agent: false, ...options }).end(body), 'response')
  return response
}

/** Unlike `fetch`, this lets a test set any header. */
export async function ask(url, options) {
  const response = await open(url, options)
  return { status: response.statusCode, headers: response.headers, body: await text(response) }
}

export function post(url, action, headers = {}) {
  const body = typeof action === 'string' ? action : JSON.stringify(action)
  return ask(`${url}actions`, { method: 'POST', body, headers: { 'content-type': 'application/json', ...headers } })
}

/** Follows a key as the page does, until the test ends. */
export async function follow(t, url, key) {
  const response = await open(`${url}events?${new URLSearchParams({ key })}`)
  assert.equal(response.statusCode, 200)
  const reports = []
  const close = () => response.destroy()
  t.after(close)
  createInterface({ input: response })
    .on('line', (line) => line !== '' && reports.push(JSON.parse(line.slice('data: '.length))))
    .on('error', () => reports.push({ type: 'cut' }))
  await until('the stream starts', () => reports.length > 0)
  return {
    reports,
    close,
    get view() {
      return reports.map((report) => report.view ?? report.scene?.view).findLast(Boolean)
    },
    /** Performs an action on the key, and gives its scene. */
    async act(action) {
      const { status, body } = await post(url, { key, ...action })
      assert.equal(status, 200, body)
      const { scene: id } = JSON.parse(body)
      return until('the scene arrives', () => reports.find(({ scene }) => scene?.id === id)?.scene)
    }
  }
}
