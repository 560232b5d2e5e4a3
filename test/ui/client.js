import assert from 'node:assert/strict'
import { once } from 'node:events'
import { request } from 'node:http'
import { text } from 'node:stream/consumers'

/** Unlike `fetch`, this lets a test set any header. */
export async function ask(url, { body, ...options } = {}) {
  const [response] = await once(request(url, { agent: false, ...options }).end(body), 'response')
  return { status: response.statusCode, headers: response.headers, body: await text(response) }
}

export function post(url, action, headers = {}, path = 'actions') {
  const body = typeof action === 'string' ? action : JSON.stringify(action)
  return ask(`${url}${path}`, { method: 'POST', body, headers: { 'content-type': 'application/json', ...headers } })
}

export const plain = (phrases) =>
  phrases
    .map((each) => each.quoted ?? each.term ?? each)
    .join('')
    .trim()
export const withRole = (view, role) => view.nodes.filter((node) => node.role === role).map(({ id }) => id)

async function json(reply) {
  const { status, body } = await reply
  assert.equal(status, 200, body)
  return JSON.parse(body)
}

/** Follows a key as a page does, but asks for news only when it is told to. */
export async function follow(url, key) {
  const send = (path, body) => json(post(url, body, {}, path))
  const page = {
    scenes: [],
    samples: [],
    log: [],
    async poll() {
      const { news, samples, ...present } = await json(
        ask(`${url}report?${new URLSearchParams({ key, ...page.cursor })}`)
      )
      const scenes = news.scenes ?? []
      page.scenes.push(...scenes)
      page.samples.push(...samples)
      page.log = news.log ?? [...page.log, ...scenes.flatMap(({ id, account }) => (account ? { id, ...account } : []))]
      return Object.assign(page, present)
    },
    /** Performs an action on the key, and gives its scene, with the log's account as one line. */
    async act(action) {
      const { take } = await send('actions', { key, ...action })
      await page.poll()
      const scene = page.scenes.find(({ id }) => id === take)
      return { ...scene, told: lineOf(scene.account) }
    },
    /** Presses the tour's button, and gives the receipt. */
    async advance(step = page.tour.step) {
      const receipt = await send('tour', { key, step })
      await page.poll()
      return receipt
    },
    lines: () => page.log.map(lineOf)
  }
  return page.poll()
}

const lineOf = ({ headline, detail }) => `${headline}. ${plain(detail)}`
